import { generateKeyPair } from "node:crypto";
import { existsSync } from "node:fs";
import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { domainToUnicode } from "node:url";
import { promisify } from "node:util";
import type { Host } from "../machine/layout.js";
import type { Senders } from "./contract.js";
import { mirror } from "./mirror.js";
import { checkSigner } from "./opendkim.js";
import { mailPlaces, REFUSAL_KEY, SENDERS_FILE } from "./places.js";

/** No DNS has its other half. */
async function makeRefusalKey(): Promise<string> {
  const { privateKey } = await promisify(generateKeyPair)("rsa", { modulusLength: 1024 });
  return privateKey.export({ type: "pkcs8", format: "pem" }) as string;
}

/** The limit, and then a line for each spelling of a domain: its account, and its key's name if it has one. */
function sendersFile({ hourlyLimit, domains }: Senders): string {
  const lines = domains.flatMap(({ name, accountId, key }) =>
    [...new Set([name, domainToUnicode(name) || name])].map(
      (spelling) => `${spelling} ${accountId} ${key ? `${name} ${key.id}` : ""}\n`,
    ),
  );
  return `${hourlyLimit}\n${lines.join("")}`;
}

export async function syncSigner(host: Host, senders: Senders): Promise<void> {
  const { signer, sent } = mailPlaces(host);
  const files = new Map<string, string | undefined>();
  files.set(REFUSAL_KEY, existsSync(join(signer, REFUSAL_KEY)) ? undefined : await makeRefusalKey());
  for (const { key } of senders.domains) if (key) files.set(key.id, key.pem);
  await mirror(signer, files.set(SENDERS_FILE, sendersFile(senders)));

  const thisHour = new Date().toISOString().replace(/\D/g, "").slice(0, 10);
  for (const name of await readdir(sent)) if (name < thisHour) await rm(join(sent, name), { force: true });
  await checkSigner(host);
}
