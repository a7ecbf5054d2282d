import { sql } from "kysely";
import type { PlanSettings } from "../../../gen/records.js";
import { ApiError, quote } from "../../contract/api-error.js";
import type { AccountRow } from "../../core/tenancy/accounts.js";
import { pastBinding } from "../../core/tenancy/past-binding.js";
import type { Reader } from "../../core/tenancy/reader.js";
import type { Resource } from "../../core/tenancy/resource.js";
import type { PlanRow } from "./store.js";

type Limit = Extract<keyof PlanSettings, `max_${string}`>;
type Feature = Extract<keyof PlanSettings, `${string}_enabled`>;

export const UNLIMITED = -1;

/** Undefined for an account with no plan, which has no limits. */
export async function planOf(reader: Reader, { plan_id }: AccountRow): Promise<PlanRow | undefined> {
  if (!plan_id) return undefined;
  // Unfiltered: a plan binds its account even for a caller that cannot see the plan.
  return reader.unfiltered.selectFrom("plans").selectAll().where("id", "=", plan_id).executeTakeFirst();
}

/** Refuses one more row of the resource. Exact only while `lockOwner` holds the owner. */
export async function assertRoom(
  reader: Reader,
  owner: AccountRow,
  limit: Limit,
  resource: Resource,
): Promise<void> {
  const plan = await planOf(reader, owner);
  if (!plan || plan[limit] === UNLIMITED) return;
  const used = await pastBinding(reader).count(resource, sql<boolean>`user_id = ${owner.id}`);
  if (used >= plan[limit]) {
    const details = `The plan ${quote(plan.name)} has ${limit} ${plan[limit]}, and ${owner.username} has ${used}`;
    throw new ApiError("PLAN_LIMIT_REACHED", details);
  }
}

export async function assertFeature(reader: Reader, owner: AccountRow, feature: Feature): Promise<void> {
  const plan = await planOf(reader, owner);
  if (plan && !plan[feature]) {
    throw new ApiError("PLAN_LIMIT_REACHED", `The plan ${quote(plan.name)} has ${feature} turned off`);
  }
}
