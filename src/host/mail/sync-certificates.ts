import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Host } from "../machine/layout.js";
import { runningDaemon } from "../machine/processes.js";
import { run } from "../machine/run.js";
import type { MailCertificate } from "./contract.js";
import { doveadm } from "./doveadm.js";
import { DIALECTS } from "./dovecot-dialects.js";
import { mirror } from "./mirror.js";
import { mailPlaces, SNI_TABLE } from "./places.js";

/** Returns what gives Postfix and Dovecot the certificates that clients ask for by name. */
export function certificateKeeper(host: Host): (certificates: readonly MailCertificate[]) => Promise<void> {
  const { certificates: folder, postfix, sockets } = mailPlaces(host);
  /** The changes that a daemon has yet to be told of. */
  let untold: string[] = [];

  return async (certificates) => {
    // Until setup has run again after an upgrade, the mailboxes are served as before.
    if (!existsSync(folder)) return;
    const files = new Map<string, string | undefined>([[`${SNI_TABLE}.db`, undefined]]);
    const served = certificates.flatMap(({ names, chain, key }) => {
      // Postfix wants the key first. The file is named by its content, so that a renewal changes the lists.
      const content = `${key.trim()}\n${chain}`;
      const file = `${createHash("sha256").update(content).digest("hex")}.pem`;
      files.set(file, content);
      return names.map((name) => ({ name, path: join(folder, file) }));
    });
    files.set(SNI_TABLE, served.map(({ name, path }) => `${name} ${path}\n`).join(""));
    // In both dialects, so that an upgraded Dovecot finds its own.
    for (const { namesFile, certificate } of served.length > 0 ? Object.values(DIALECTS) : [])
      files.set(
        namesFile,
        served.map(({ name, path }) => `local_name ${name} {\n${certificate(path, path)}\n}\n`).join(""),
      );
    untold = [...new Set([...untold, ...(await mirror(folder, files))])];

    const table = join(folder, SNI_TABLE);
    if (untold.includes(SNI_TABLE) || !existsSync(`${table}.db`))
      await run("postmap", ["-c", postfix, "-F", `hash:${table}`]);
    if (
      untold.some((name) => name.endsWith(".conf")) &&
      (await runningDaemon(join(sockets, "master.pid"), "dovecot"))
    )
      await doveadm(host, ["reload"]);
    untold = [];
  };
}
