import { createHash, createPrivateKey, X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, open, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { logStemsOf } from "../../resources/domains/log-names.js";
import { writePrivateFile } from "../../support/private-file.js";
import type { Host } from "../machine/layout.js";
import { userNamed } from "../machine/passwd.js";
import type { Certificate } from "./contract.js";
import { nginxPlaces } from "./places.js";

/** Returns the file with the chain and its key. It is named by its content, so a renewal changes the site. */
export async function storeCertificate(host: Host, { chain, key }: Certificate): Promise<string> {
  const { certificates: folder } = nginxPlaces(host);
  const file = join(folder, `${createHash("sha256").update(chain).update(key).digest("hex")}.pem`);
  if (existsSync(file)) return file;
  const blocks = chain.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  const parsed = blocks.map((block) => new X509Certificate(block));
  const privateKey = createPrivateKey(key);
  if (!parsed[0]?.checkPrivateKey(privateKey)) throw new Error("The key is not the certificate's");
  await mkdir(folder, { recursive: true, mode: 0o700 });
  await writePrivateFile(file, parsed.join("") + privateKey.export({ type: "pkcs8", format: "pem" }));
  return file;
}

export async function removeOtherCertificates(host: Host, kept: ReadonlySet<string>): Promise<void> {
  const { certificates: folder } = nginxPlaces(host);
  for (const name of existsSync(folder) ? await readdir(folder) : [])
    if (!kept.has(join(folder, name))) await rm(join(folder, name));
}

/** nginx would make the logs readable by every tenant. The server reads them by its group. */
export async function ensureLog(host: Host, name: string): Promise<void> {
  for (const stem of Object.values(logStemsOf(name))) {
    const file = join(nginxPlaces(host).logs, `${stem}.log`);
    if (existsSync(file)) continue;
    const log = await open(file, "ax", 0o640);
    await log.chown(0, userNamed(host.settings.serverUser).gid).finally(() => log.close());
  }
}

export async function removeOtherLogs(host: Host, sites: ReadonlySet<string>): Promise<void> {
  const { logs } = nginxPlaces(host);
  const kept = new Set([...sites].flatMap((name) => Object.values(logStemsOf(name))));
  for (const file of await readdir(logs)) {
    const stem = /^(.+)\.log(\.\d+)?(\.gz)?$/.exec(file)?.[1];
    if (stem && !kept.has(stem)) await rm(join(logs, file), { force: true });
  }
}
