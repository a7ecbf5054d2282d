import { type Expression, type SqlBool, sql } from "kysely";
import type { DnsRecordPattern } from "../../../gen/records.js";
import type { Binding, Reach } from "./reach.js";

/** A caller's binding, as a query has it. */
export interface BoundViewer {
  readonly domainIds: Expression<readonly string[]>;
  /** Undefined when the key has all of its domains' records. */
  readonly dnsRecords: Expression<readonly DnsRecordPattern[]> | undefined;
}

/** How a kind of row lies within a binding. */
export interface Bound<Row = never> {
  /** The rows that a bound key sees, of those that its owner does. */
  where(binding: BoundViewer, accountId: Expression<string>): Expression<SqlBool>;
  /** What an event about the row concerns, and so which bound keys hear of it. */
  reachOf(row: Row): Reach;
}

export const boundViewerOf = (binding: Binding | undefined): BoundViewer | undefined =>
  binding && {
    domainIds: sql.val(binding.domain_ids),
    dnsRecords: binding.dns_records ? sql.val(binding.dns_records) : undefined,
  };

export const isBoundDomain = ({ domainIds }: BoundViewer, column: string): Expression<SqlBool> =>
  sql`${sql.ref(column)} = any(${domainIds}::uuid[])`;

/** The name may be a pattern's. */
export function isBoundRecord(
  { dnsRecords }: BoundViewer,
  name: Expression<unknown>,
  type: Expression<unknown>,
): Expression<SqlBool> {
  if (!dnsRecords) return sql`true`;
  return sql`exists (
    select from unnest(${dnsRecords}::jsonb[]) as allowed
    where (allowed->>'type' is null or allowed->>'type' = ${type}) and (allowed->>'name' = ${name}
      or (allowed->>'name' like '%.*' and starts_with(${name}, left(allowed->>'name', -1)))))`;
}

/** For a row that stores a `Reach`. One that reaches no domain is nobody's. */
export function reachesWithin(
  binding: BoundViewer,
  domainIds: Expression<unknown> = sql.ref("domain_ids"),
  dnsRecords: Expression<unknown> = sql.ref("dns_records"),
): Expression<SqlBool> {
  const inDomains = sql<boolean>`cardinality(${domainIds}) > 0 and ${domainIds} <@ ${binding.domainIds}::uuid[]`;
  if (!binding.dnsRecords) return inDomains;
  return sql`${inDomains} and ${dnsRecords} is not null and not exists (
    select from unnest(${dnsRecords}) as reached
    where not ${isBoundRecord(binding, sql`reached->>'name'`, sql`reached->>'type'`)})`;
}

/** For a table that is no resource, and stores a `Reach`. */
export function withinBinding(binding: Binding | undefined): Expression<SqlBool> {
  const viewer = boundViewerOf(binding);
  return viewer ? reachesWithin(viewer) : sql`true`;
}

/** For rows that belong to one domain, whose id is in this column. */
export const byDomain = <Column extends string>(column: Column): Bound<Record<Column, string>> => ({
  where: (binding) => isBoundDomain(binding, column),
  reachOf: (row) => ({ domain_ids: [row[column]], dns_records: [] }),
});
