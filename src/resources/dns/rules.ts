import { ApiError, invalidField } from "../../contract/api-error.js";
import type { Change } from "../../core/tenancy/change.js";
import { domainsBeneath, lockNameTree, nearestDomain, shadowing } from "../domains/name-tree.js";
import type { DomainRow } from "../domains/store.js";
import { type DnsRecordRow, dnsRecords } from "./store.js";

type Candidate = Pick<DnsRecordRow, "type" | "name" | "full_name" | "content"> & { readonly id?: string };

function assertNameSuitsType({ type, name, full_name, content }: Candidate): void {
  if (type === "SRV" && !/^_[^.]+\._[^.]/.test(name)) {
    throw invalidField(
      "name",
      "of an SRV record must start with a service and a protocol, such as _sip._tcp",
    );
  }
  if (type === "NS" && name.startsWith("*"))
    throw invalidField("name", "of an NS record cannot be a wildcard");
  if (type === "CNAME" && content === full_name)
    throw invalidField("content", "of a CNAME cannot be its own name");
}

async function assertShadowsNothing(
  change: Change,
  domain: DomainRow,
  { type, name, full_name }: Candidate,
): Promise<void> {
  if (name === "@") return;
  await lockNameTree(change, full_name);
  const nearest = await nearestDomain(change, full_name);
  if (nearest && nearest.id !== domain.id) {
    const delegatesOwn =
      type === "NS" && nearest.domain_name === full_name && nearest.user_id === domain.user_id;
    if (!delegatesOwn) throw shadowing(domain, nearest, full_name);
  }
  // A delegation takes every name beneath it along.
  if (
    type === "NS" &&
    (await domainsBeneath(change, full_name)).some(({ user_id }) => user_id !== domain.user_id)
  ) {
    throw new ApiError("NOT_PERMITTED", `${full_name} is above another account's domain`, { field: "name" });
  }
}

function assertCnameAlone(
  { type, full_name, content }: Candidate,
  neighbours: readonly DnsRecordRow[],
): void {
  // The same CNAME again is a duplicate, which the unique index reports.
  const rival = neighbours.find((other) =>
    type === "CNAME" ? other.type !== type || other.content !== content : other.type === "CNAME",
  );
  if (!rival) return;
  const details = `A CNAME must be the only record at its name, and ${full_name} has one of the type ${rival.type}`;
  throw new ApiError("CONFLICT", details, { field: "name" });
}

/** Checks a record's place in the zone, and returns the others at its name. Exact while the domain is locked. */
export async function checkPlace(
  change: Change,
  domain: DomainRow,
  record: Candidate,
): Promise<DnsRecordRow[]> {
  assertNameSuitsType(record);
  await assertShadowsNothing(change, domain, record);
  const atName = await change.all(dnsRecords, { domain_id: domain.id, name: record.name });
  const neighbours = atName.filter(({ id }) => id !== record.id);
  assertCnameAlone(record, neighbours);
  return neighbours;
}

export function assertNotSoa({ type }: DnsRecordRow): void {
  if (type === "SOA")
    throw new ApiError("CONFLICT", "The server keeps the SOA record; it cannot be changed or deleted");
}

/** For a record that is about to leave its name. */
export async function assertNotLastNameServer(
  change: Change,
  { domain_id, type, name }: DnsRecordRow,
): Promise<void> {
  if (type === "NS" && name === "@" && (await change.count(dnsRecords, { domain_id, type, name })) === 1) {
    throw new ApiError("CONFLICT", "A zone needs one NS record at least; add another first");
  }
}
