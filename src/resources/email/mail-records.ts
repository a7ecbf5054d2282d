import type { Change } from "../../core/tenancy/change.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { standsFor } from "../dns/giving-way.js";
import { addRecord } from "../dns/service.js";
import { type DnsRecordRow, dnsRecords } from "../dns/store.js";
import { MAX_NAME_LENGTH } from "../domains/name-tree.js";
import type { DomainRow } from "../domains/store.js";

export type MailRecord = Pick<DnsRecordRow, "type" | "name" | "content">;

// None names an address, so they stay true when the site moves.
export const MX: MailRecord = { type: "MX", name: "@", content: "@" };
export const SPF: MailRecord = { type: "TXT", name: "@", content: "v=spf1 a mx ~all" };
/** Anything stricter would lose the mail that the domain sends through other servers. */
export const DMARC: MailRecord = { type: "TXT", name: "_dmarc", content: "v=DMARC1; p=none" };

/** Those of the zone's records that do this one's job. */
export async function recordsFor(
  reader: Reader,
  domain_id: string,
  usual: MailRecord,
): Promise<DnsRecordRow[]> {
  const atName = await reader.all(dnsRecords, { domain_id, name: usual.name });
  return atName.filter((record) => standsFor(record, usual));
}

export const hasRoomFor = ({ domain_name }: DomainRow, { name }: MailRecord): boolean =>
  name === "@" || `${name}.${domain_name}`.length <= MAX_NAME_LENGTH;

/** Adds a record that gives way to a caller's own, unless the zone has one of its kind. The domain is locked. */
export async function addDefault(change: Change, domain: DomainRow, usual: MailRecord): Promise<void> {
  if (hasRoomFor(domain, usual) && (await recordsFor(change, domain.id, usual)).length === 0)
    await addRecord(change, { ...usual, domain_id: domain.id, ttl: 0 }, { gives_way: true });
}
