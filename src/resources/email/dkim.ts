import { createPublicKey, generateKeyPair, type KeyObject, randomUUID } from "node:crypto";
import { promisify } from "node:util";
import { ApiError } from "../../contract/api-error.js";
import type { Vault } from "../../core/secrets/vault.js";
import type { Change } from "../../core/tenancy/change.js";
import type { RowOf } from "../../core/tenancy/resource.js";
import { assertWholeZone } from "../dns/rules.js";
import { dnsRecords } from "../dns/store.js";
import { type DomainRow, under } from "../domains/store.js";
import { addDefault, hasRoomFor, type MailRecord, recordsFor } from "./mail-records.js";
import { DKIM_SELECTOR } from "./mail-server.js";
import { DKIM_PREFIX, dkimKeys } from "./store.js";

export type DkimKeyRow = RowOf<typeof dkimKeys>;

/** What every receiver takes, and the most that some DNS providers hold. */
export const KEY_BITS = 2048;

export const dkimRecord = (publicKey = ""): MailRecord => ({
  type: "TXT",
  name: `${DKIM_SELECTOR}._domainkey`,
  content: DKIM_PREFIX + publicKey,
});

export const publishes = ({ type, content }: MailRecord, key: DkimKeyRow | undefined): boolean =>
  key !== undefined && type === "TXT" && content.replaceAll(" ", "").includes(`p=${key.public_key}`);

export function addKey(
  { change, vault, domain }: { change: Change; vault: Vault; domain: DomainRow },
  privateKey: KeyObject,
  enabled: boolean,
): Promise<DkimKeyRow> {
  const id = randomUUID();
  const pem = privateKey.export({ type: "pkcs8", format: "pem" }) as string;
  return change.insert(dkimKeys, {
    ...under(domain),
    id,
    enabled,
    public_key: createPublicKey(privateKey).export({ type: "spki", format: "der" }).toString("base64"),
    private_key_sealed: vault.seal(pem, { table: "dkim_keys", id }),
  });
}

/** Why receivers could not verify this key's signatures, or a new one's. */
export async function obstacleTo(
  change: Change,
  domain: DomainRow,
  key: DkimKeyRow | undefined,
): Promise<string | undefined> {
  const name = `${dkimRecord().name}.${domain.domain_name}`;
  if (!hasRoomFor(domain, dkimRecord())) return `${name} is too long for the DNS`;
  const records = await recordsFor(change, domain.id, dkimRecord());
  return records.every((record) => record.gives_way || publishes(record, key))
    ? undefined
    : `${name} has a record that is not this server's key; delete it first`;
}

/** The domain is locked. */
export async function enableDkim(change: Change, vault: Vault, domain: DomainRow): Promise<DkimKeyRow> {
  assertWholeZone(change, "enable DKIM");
  const [present] = await change.all(dkimKeys, { domain_id: domain.id });
  const obstacle = await obstacleTo(change, domain, present);
  if (obstacle) throw new ApiError("CONFLICT", obstacle);
  const generate = () => promisify(generateKeyPair)("rsa", { modulusLength: KEY_BITS });
  const key = present
    ? await change.update(dkimKeys, present.id, { enabled: true })
    : await addKey({ change, vault, domain }, (await generate()).privateKey, true);
  // An import without its secrets brings the record of a key that stayed behind.
  for (const record of await recordsFor(change, domain.id, dkimRecord()))
    if (!publishes(record, key)) await change.delete(dnsRecords, record.id);
  await addDefault(change, domain, dkimRecord(key.public_key));
  return key;
}
