import { sql } from "kysely";
import type { ImportDnsZoneRequest, ImportDnsZoneResponse } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import { unnest } from "../../core/db/unnest.js";
import { assertScope } from "../../core/tenancy/caller.js";
import type { Change } from "../../core/tenancy/change.js";
import { domainsBeneath, lockNameTree } from "../domains/name-tree.js";
import { type DomainRow, domains } from "../domains/store.js";
import { type Plan, planImport } from "./plan-import.js";
import { atLine, type FileRecord } from "./read-zone.js";
import { assertShadowsNothing, assertWholeZone } from "./rules.js";
import { type DnsRecordRow, dnsRecords, MAX_RECORDS } from "./store.js";
import { lineOf } from "./write-zone.js";

const MOST_LISTED = 1000;

const isAtOrBeneath = (name: string, other: string): boolean => `.${name}`.endsWith(`.${other}`);

/** Only a record that touches a longer domain needs the rule's queries. */
async function assertAllInPlace(
  change: Change,
  domain: DomainRow,
  added: readonly FileRecord[],
): Promise<void> {
  await lockNameTree(change, domain.domain_name);
  const longer = (await domainsBeneath(change, domain.domain_name)).map(({ domain_name }) => domain_name);
  for (const record of added) {
    const { type, full_name } = record;
    const touches = (name: string): boolean =>
      isAtOrBeneath(full_name, name) || (type === "NS" && isAtOrBeneath(name, full_name));
    if (longer.some(touches))
      await assertShadowsNothing(change, domain, record).catch((error) =>
        Promise.reject(atLine(record.line, error)),
      );
  }
}

/** Unfiltered, for one statement in place of thousands: the domain is locked through the filter. */
async function carryOut(change: Change, domain: DomainRow, { added, removed, retimed }: Plan): Promise<void> {
  const isAmong = (rows: readonly { id: string }[]) =>
    sql<boolean>`id = any(${rows.map(({ id }) => id)}::uuid[])`;
  await change.announceAll(dnsRecords, "deleted", removed);
  await change.unfiltered.deleteFrom("dns_records").where(isAmong(removed)).execute();

  for (const ttl of new Set(retimed.map((row) => row.ttl)))
    await change.updateAll(dnsRecords, isAmong(retimed.filter((row) => row.ttl === ttl)), { ttl }, "updated");

  if (added.length === 0) return;
  const batch = unnest(added, {
    type: ["text", (record) => record.type],
    name: ["text", (record) => record.name],
    full_name: ["text", (record) => record.full_name],
    content: ["text", (record) => record.content],
    served_content: ["text", (record) => record.served_content],
    ttl: ["integer", (record) => record.ttl],
    priority: ["integer", (record) => record.priority ?? undefined],
  });
  const { rows } = await sql<DnsRecordRow>`
    insert into dns_records (environment, user_id, domain_id, type, name, full_name, content, served_content, ttl, priority)
    select ${domain.environment}, ${domain.user_id}, ${domain.id}, batch.* from ${batch} returning *
  `.execute(change.unfiltered);
  await change.announceAll(dnsRecords, "created", rows);
}

export async function importZone(
  change: Change,
  { domain_id, replace, dry_run }: ImportDnsZoneRequest,
  file: readonly FileRecord[],
): Promise<ImportDnsZoneResponse> {
  const domain = await change.lock(domains, domain_id);
  assertWholeZone(change, "import a zone");
  if (replace) assertScope(change.caller, "dns:delete");
  const present = await change.all(dnsRecords, { domain_id });
  const plan = planImport(present, file, replace);
  const { added, removed, retimed, unchanged, rivals } = plan;
  await assertAllInPlace(change, domain, added);
  const count = present.length + added.length - removed.length;
  if (count > MAX_RECORDS)
    throw new ApiError(
      "NOT_PERMITTED",
      `A zone can have ${MAX_RECORDS} records at most, and this would have ${count}`,
    );

  for (const { type, full_name, content } of rivals)
    change.warn(
      `${full_name} keeps its ${type} ${content} beside the file's; send replace to have only the file's`,
    );
  if (!dry_run) await carryOut(change, domain, plan);
  const removed_records = removed.slice(0, MOST_LISTED).map(lineOf);
  return {
    dry_run,
    added: added.length,
    updated: retimed.length,
    removed: removed.length,
    unchanged,
    removed_records,
  };
}
