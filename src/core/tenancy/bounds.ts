import { sql } from "kysely";

/**
 * For a `from`: each plan that binds `bounds.account_id`, which is its own and its reseller's. `holder_id` is on the
 * plan, and `is_shared` says that this is a reseller, whose customers count too. Only users are beneath a reseller.
 */
export const BOUNDS = sql`(
  select id as account_id, id as holder_id, plan_id, role = 'RESELLER' as is_shared from accounts
  union all
  select customer.id, reseller.id, reseller.plan_id, true
  from accounts as customer join accounts as reseller on reseller.id = customer.parent_id
  where reseller.role = 'RESELLER'
) as bounds join plans on plans.id = bounds.plan_id`;

/** What one of those plans says of the account's keys. -1 is unlimited. */
export interface KeyBound {
  readonly holder_id: string;
  readonly plan_id: string;
  readonly max_api_keys: number;
  readonly api_requests_per_minute: number;
}
