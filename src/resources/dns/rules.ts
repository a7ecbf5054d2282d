import { ApiError, invalidField } from "../../contract/api-error.js";
import { reachOf } from "../../core/tenancy/caller.js";
import type { Change } from "../../core/tenancy/change.js";
import { pastBinding } from "../../core/tenancy/past-binding.js";
import { isWithin } from "../../core/tenancy/reach.js";
import { domainsBeneath, lockNameTree, nearestDomain, seesAll, shadowing } from "../domains/name-tree.js";
import type { DomainRow } from "../domains/store.js";
import { isNullMx } from "./content.js";
import { standsFor } from "./giving-way.js";
import { type DnsRecordRow, dnsRecords, reachOfRecord } from "./store.js";

export type Candidate = Pick<DnsRecordRow, "type" | "name" | "full_name" | "content"> & {
  readonly id?: string;
};

export function assertNameSuitsType({ type, name, full_name, content }: Candidate): void {
  if (type === "SRV" && !/^_[^.]+\._[^.]/.test(name)) {
    throw invalidField(
      "name",
      "of an SRV record must start with a service and a protocol, such as _sip._tcp",
    );
  }
  if (type === "NS" && name.startsWith("*"))
    throw invalidField("name", "of an NS record cannot be a wildcard");
  if (type === "DS" && name === "@")
    throw invalidField(
      "name",
      "of a DS record must be one that the zone delegates; its own DS goes to its registrar",
    );
  if (type === "CNAME" && content === full_name)
    throw invalidField("content", "of a CNAME cannot be its own name");
}

export async function assertShadowsNothing(
  change: Change,
  domain: DomainRow,
  { type, name, full_name }: Candidate,
): Promise<void> {
  if (name === "@") return;
  await lockNameTree(change, full_name);
  const nearest = await nearestDomain(change, full_name);
  if (nearest && nearest.id !== domain.id) {
    const delegatesOwn =
      (type === "NS" || type === "DS") &&
      nearest.domain_name === full_name &&
      nearest.user_id === domain.user_id;
    if (!delegatesOwn) throw shadowing(domain, nearest, full_name);
  }
  // A delegation takes every name beneath it along.
  if (type !== "NS") return;
  const beneath = await domainsBeneath(change, full_name);
  if (beneath.some(({ user_id }) => user_id !== domain.user_id)) {
    throw new ApiError("NOT_PERMITTED", `${full_name} is above another account's domain`, { field: "name" });
  }
  if (change.caller.key?.binding && !(await seesAll(change, beneath.concat(nearest ?? [])))) {
    throw new ApiError(
      "OUTSIDE_BINDING",
      `Delegating ${full_name} would take along a domain that the key is not bound to`,
    );
  }
}

export function assertCnameAlone(
  { type, full_name, content }: Candidate,
  neighbours: readonly Candidate[],
): void {
  // The same CNAME again is a duplicate, which the unique index reports.
  const rival = neighbours.find((other) =>
    type === "CNAME" ? other.type !== type || other.content !== content : other.type === "CNAME",
  );
  if (!rival) return;
  const details = `A CNAME must be the only record at its name, and ${full_name} has one of the type ${rival.type}`;
  throw new ApiError("CONFLICT", details, { field: "name" });
}

/** Not part of `checkPlace`, since a backup from before this rule must still be restored. */
export function assertNullMxAlone(record: Candidate, neighbours: readonly Candidate[]): void {
  if (record.type !== "MX") return;
  if (!neighbours.some((other) => other.type === "MX" && isNullMx(other) !== isNullMx(record))) return;
  const details = `A null MX must be the only MX at its name, since it says that ${record.full_name} takes no mail`;
  throw new ApiError("CONFLICT", details, { field: "content" });
}

/** The write would be refused anyway. This says why, and comes before any check that looks at other records. */
function assertWithinBinding({ caller }: Change, domain_id: string, { name, type }: Candidate): void {
  if (isWithin(reachOfRecord({ domain_id, name, type }), reachOf(caller))) return;
  throw new ApiError(
    "OUTSIDE_BINDING",
    `None of the key's dns_records matches the name ${name} with the type ${type}`,
  );
}

/** For what adds or removes records on the side. */
export function assertWholeZone({ caller }: Change, deed: string): void {
  if (caller.key?.binding?.dns_records)
    throw new ApiError(
      "OUTSIDE_BINDING",
      `A key with dns_records cannot ${deed}, which changes other records`,
    );
}

/**
 * Checks a record's place in the zone, clears it of the defaults that give way, and returns the others at
 * its name. Exact while the domain is locked.
 */
export async function checkPlace(
  change: Change,
  domain: DomainRow,
  record: Candidate,
): Promise<DnsRecordRow[]> {
  assertWithinBinding(change, domain.id, record);
  assertNameSuitsType(record);
  await assertShadowsNothing(change, domain, record);
  const atName = await pastBinding(change).all(dnsRecords, { domain_id: domain.id, name: record.name });
  const others = atName.filter(({ id }) => id !== record.id);
  const displaced = others.filter((other) => other.gives_way && standsFor(record, other));
  for (const usual of displaced) {
    assertWithinBinding(change, domain.id, usual);
    await change.delete(dnsRecords, usual.id);
  }
  const neighbours = others.filter((other) => !displaced.includes(other));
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
