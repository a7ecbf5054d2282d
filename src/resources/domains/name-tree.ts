import { type Expression, type SqlBool, sql } from "kysely";
import { ApiError } from "../../contract/api-error.js";
import type { Change } from "../../core/tenancy/change.js";
import { lockName } from "../../core/tenancy/free-name.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { type DomainRow, domains } from "./store.js";

export type HostedDomain = Pick<DomainRow, "id" | "user_id" | "domain_name">;

export const MAX_NAME_LENGTH = 253;

/**
 * Makes changes to names that could be above or beneath this one take turns. Such names share their last
 * two labels, but not always their registrable domain. Take it after the owner's and the domain's locks.
 */
export function lockNameTree(change: Change, name: string): Promise<void> {
  return lockName(change, `domain ${change.caller.environment} ${name.split(".").slice(-2).join(".")}`);
}

export const isBeneath = (column: string, name: string): Expression<SqlBool> =>
  sql`reverse(${sql.ref(column)}) ^@ ${[...`.${name}`].reverse().join("")}`;

// Unfiltered: the point is to find other tenants' domains.
const everyDomain = ({ unfiltered, caller }: Reader) =>
  unfiltered
    .selectFrom("domains")
    .select(["id", "user_id", "domain_name"])
    .where("environment", "=", caller.environment);

/** The domain that answers for a name: the longest that is the name or is above it, whoever owns it. */
export function nearestDomain(reader: Reader, name: string): Promise<HostedDomain | undefined> {
  const candidates = name.split(".").map((_, index, labels) => labels.slice(index).join("."));
  return everyDomain(reader)
    .where("domain_name", "in", candidates)
    .orderBy(({ fn }) => fn("length", ["domain_name"]), "desc")
    .executeTakeFirst();
}

export function domainsBeneath(reader: Reader, name: string): Promise<HostedDomain[]> {
  return everyDomain(reader).where(isBeneath("domain_name", name)).execute();
}

export async function seesAll(reader: Reader, found: readonly HostedDomain[]): Promise<boolean> {
  if (found.length === 0) return true;
  const ids = found.map(({ id }) => id);
  return (await reader.count(domains, sql<boolean>`id = any(${ids}::uuid[])`)) === ids.length;
}

/** Why `domain` cannot have a subdomain or a record at a name for which `nearer` answers. */
export function shadowing(domain: DomainRow, nearer: HostedDomain, name: string): ApiError {
  return nearer.user_id === domain.user_id
    ? new ApiError("CONFLICT", `${name} belongs to the domain ${nearer.domain_name}`, { field: "name" })
    : new ApiError("NOT_PERMITTED", `${name} belongs to another account's domain`, { field: "name" });
}
