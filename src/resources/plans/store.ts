import type { Generated } from "kysely";
import { sql } from "kysely";
import { PlanSchema } from "../../../gen/panelgate/v1/plan_pb.js";
import type { PlanSettings } from "../../../gen/records.js";
import type { OwnedColumns } from "../../core/db/columns.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { beneath, defineResource, type RowOf } from "../../core/tenancy/resource.js";

type SettingColumns = {
  -readonly [Name in keyof PlanSettings]-?: Generated<Required<PlanSettings>[Name]>;
};

declare module "../../core/db/tables.js" {
  interface Tables {
    plans: OwnedColumns &
      SettingColumns & {
        name: string;
        slug: string;
      };
  }
}

/** The plans that a caller may change. */
export const plans = defineResource({
  table: "plans",
  noun: "plan",
  schema: PlanSchema,
  readScope: "plans:read",
  nameField: "name",
  ceiling: { most: 10_000, per: "user_id" },
  conflicts: { plans_slug: "One of the owner's plans has this slug" },
});

export type PlanRow = RowOf<typeof plans>;

/** The plans that a caller may read: a manager also sells those of the accounts above it. */
export const readablePlans: typeof plans = {
  ...plans,
  visible({ owned, inEnvironment }, { role, accountId, lineage }) {
    // Nobody is beneath a USER, and so an index finds its plans.
    const readable =
      role === "USER"
        ? sql`plans.id = (select plan_id from accounts where id = ${accountId}) or plans.user_id = ${accountId}`
        : sql`plans.user_id = any(${lineage}::uuid[]) or ${owned}`;
    return sql`${inEnvironment} and (${readable})`;
  },
  scopes(account) {
    const above = account.lineage.slice(0, -1).map((id) => ({ name: "user_id", id }));
    return account.role === "USER" ? undefined : [...above, ...beneath(account)];
  },
};

export async function assertPlanAvailable(reader: Reader, planId: string | null | undefined): Promise<void> {
  if (planId) await reader.get(readablePlans, planId);
}
