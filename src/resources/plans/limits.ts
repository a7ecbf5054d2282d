import { type RawBuilder, sql } from "kysely";
import type { PlanSettings } from "../../../gen/records.js";
import { ApiError, quote } from "../../contract/api-error.js";
import type { AccountRow } from "../../core/tenancy/accounts.js";
import { BOUNDS } from "../../core/tenancy/bounds.js";
import type { Change } from "../../core/tenancy/change.js";
import { lockName } from "../../core/tenancy/free-name.js";
import type { Reader } from "../../core/tenancy/reader.js";
import type { ResourceTable } from "../../core/tenancy/resource.js";
import type { PlanRow } from "./store.js";

export const UNLIMITED = -1;

/** The limits on a number of rows, and the table of each. */
export const COUNTED = {
  max_domains: "domains",
  max_subdomains: "subdomains",
  max_email_accounts: "email_accounts",
  max_databases: "databases",
  max_ftp_accounts: "ftp_accounts",
  max_cron_jobs: "cron_jobs",
  max_api_keys: "api_keys",
} as const satisfies Partial<Record<keyof PlanSettings, string>>;

export type Limit = keyof typeof COUNTED;
type SiteLimit = Exclude<Limit, "max_api_keys">;
export type Feature = Extract<keyof PlanSettings, `${string}_enabled`>;

const SITE_LIMITS = (Object.keys(COUNTED) as Limit[]).filter((limit) => limit !== "max_api_keys");

/** A plan that binds an account, and who is on it: the account itself, or its reseller. */
export type Bound = PlanRow & { readonly holder_id: string; readonly is_shared: boolean };

/** The account's own plan. Undefined if it has none. */
export async function planOf(reader: Reader, { plan_id }: AccountRow): Promise<PlanRow | undefined> {
  if (!plan_id) return undefined;
  // Unfiltered: a plan binds its account even for a caller that cannot see the plan.
  return reader.unfiltered.selectFrom("plans").selectAll().where("id", "=", plan_id).executeTakeFirst();
}

/** The account's own plan, then its reseller's, where they have one. Unfiltered, as `planOf` is. */
export async function boundsOf(reader: Reader, { id }: { id: string }): Promise<Bound[]> {
  const { rows } = await sql<Bound>`
    select plans.*, holder_id, is_shared from ${BOUNDS} where account_id = ${id} order by holder_id <> account_id
  `.execute(reader.unfiltered);
  return rows;
}

/** A subquery for the ids of the accounts that lack a feature. */
export const accountsLacking = (feature: Feature): RawBuilder<string> =>
  sql`(select account_id from ${BOUNDS} where not ${sql.ref(`plans.${feature}`)})`;

/** What counts against a limit of the holder's plan. Keys count while they are active, test keys too. */
export async function useOf(
  reader: Reader,
  { holder_id, is_shared }: Pick<Bound, "holder_id" | "is_shared">,
  limit: Limit,
  now = reader.now,
): Promise<number> {
  const table: ResourceTable = COUNTED[limit];
  const whose = is_shared
    ? sql`user_id in (select id from accounts where lineage @> array[${holder_id}::uuid])`
    : sql`user_id = ${holder_id}`;
  const which =
    limit === "max_api_keys"
      ? sql`revoked_at is null and (expires_at is null or expires_at > ${now})`
      : sql`environment = ${reader.caller.environment}`;
  // Unfiltered: the caller may see neither its reseller's other customers nor all of its owner's rows.
  const query = sql<{ count: number }>`select count(*) from ${sql.table(table)} where ${whose} and ${which}`;
  return (await query.execute(reader.unfiltered)).rows[0]?.count ?? 0;
}

export const nameOf = (bound: Bound, owner: { id: string }): string =>
  `${bound.holder_id === owner.id ? "plan" : "reseller's plan"} ${quote(bound.name)}`;

/** A customer is not told how much its reseller has. */
export function limitReached(
  bound: Bound,
  owner: Pick<AccountRow, "id" | "username">,
  limit: Limit,
  used: number,
): ApiError {
  const users = bound.is_shared ? `${owner.username} and its customers have` : `${owner.username} has`;
  const use =
    bound.holder_id === owner.id ? `${users} ${used}` : "the reseller and its customers have used it up";
  return new ApiError(
    "PLAN_LIMIT_REACHED",
    `The ${nameOf(bound, owner)} has ${limit} ${bound[limit]}, and ${use}`,
  );
}

/**
 * Makes a reseller and its customers take turns at adding what its plan counts. One lock serves all those limits.
 * Take it after `lockOwner` and before any `lockNameTree`, or two customers can wait for each other.
 */
export async function lockBounds(change: Change, owner: AccountRow): Promise<Bound[]> {
  const bounds = await boundsOf(change, owner);
  const shared = bounds.find(
    (bound) => bound.is_shared && SITE_LIMITS.some((limit) => bound[limit] !== UNLIMITED),
  );
  if (shared) await lockName(change, `plan of ${change.caller.environment} ${shared.holder_id}`);
  return bounds;
}

/** Refuses one more of the rows that the limit counts. Exact only while `lockOwner` holds the owner. */
export async function assertRoom(change: Change, owner: AccountRow, limit: SiteLimit): Promise<void> {
  for (const bound of await lockBounds(change, owner)) {
    if (bound[limit] === UNLIMITED) continue;
    const used = await useOf(change, bound, limit);
    if (used >= bound[limit]) throw limitReached(bound, owner, limit, used);
  }
}

export async function hasFeature(reader: Reader, owner: AccountRow, feature: Feature): Promise<boolean> {
  return (await boundsOf(reader, owner)).every((bound) => bound[feature]);
}

export async function assertFeature(reader: Reader, owner: AccountRow, feature: Feature): Promise<void> {
  const lacking = (await boundsOf(reader, owner)).find((bound) => !bound[feature]);
  if (lacking)
    throw new ApiError("PLAN_LIMIT_REACHED", `The ${nameOf(lacking, owner)} has ${feature} turned off`);
}
