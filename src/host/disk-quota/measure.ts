// Root measures with find, which follows no link. A worker for each idle account would cost far more.
import { join } from "node:path";
import { createInterface } from "node:readline";
import { RESERVED } from "../../homes/disk/confine.js";
import { statOf } from "../../homes/disk/folder.js";
import { TRASH_NOTES } from "../../homes/disk/quota.js";
import type { Usage } from "../../homes/disk/tree.js";
import { MINUTE } from "../../support/time.js";
import type { Host } from "../machine/layout.js";
import { start } from "../machine/run.js";
import { asAdmin } from "../mariadb/admin.js";
import { openLedger, readClaims } from "../mariadb/ledger.js";

/** find's exit status when something went away while it looked. */
const INCOMPLETE = 1;

function find(args: readonly string[], take: (line: string) => void): Promise<void> {
  const { stdin, stdout, ended } = start("find", args, { timeout: 10 * MINUTE });
  stdin.end();
  createInterface({ input: stdout }).on("line", take);
  return ended.catch((error) => (error.exitCode === INCOMPLETE ? undefined : Promise.reject(error)));
}

/** Counts what `measureHome` does, and also what a site's programs have made unreadable or put among our notes. */
export async function measureHomeAsRoot(host: Host, id: string): Promise<Usage | undefined> {
  const home = host.homeOf(id);
  if (!(await statOf(home))) return undefined;
  const reserved = join(home, RESERVED).replaceAll(".", "\\.");
  const isOurs = [
    "-regex",
    `${reserved}(/[^/]+|/${TRASH_NOTES}/[^/]+)?`,
    "(",
    "-type",
    "d",
    "-o",
    "-size",
    "1",
    ")",
  ];
  const length = ["-type", "f", "-printf", "%s\\n", "-o", "-printf", "0\\n"];
  const usage = { bytes: 0, inodes: 0 };
  await find([home, "-mindepth", "1", "-regextype", "posix-extended", ...isOurs, "-o", ...length], (line) => {
    // Sparse files can have any length.
    usage.bytes = Math.min(usage.bytes + Number(line), 2 ** 50);
    usage.inodes++;
  });
  return usage;
}

/** By their files, since MariaDB's own figures are estimates, and it would open every table for them. */
export async function measureDatabases(host: Host): Promise<{ id: string; bytes: number }[]> {
  const [claims, [server]] = await asAdmin(host, async (admin) => {
    await openLedger(admin);
    return [await readClaims(admin), await admin<{ folder: string }>("select @@datadir as folder")] as const;
  });
  const sizes = new Map<string, number>();
  const files = ["-mindepth", "2", "-maxdepth", "2", "-type", "f", "-printf", "%s/%P\\n"];
  await find([server?.folder as string, ...files], (line) => {
    const [bytes, folder = ""] = line.split("/");
    const name = folder.replaceAll("@002d", "-").toLowerCase();
    sizes.set(name, (sizes.get(name) ?? 0) + Number(bytes));
  });
  return claims.map(({ id, name }) => ({ id, bytes: sizes.get(name.toLowerCase()) ?? 0 }));
}
