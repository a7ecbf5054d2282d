import type { Generated } from "kysely";
import { sql } from "kysely";
import { AccountSchema } from "../../../gen/panelgate/v1/account_pb.js";
import type { Role } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import type { ResourceColumns, SuspensionColumns } from "../db/columns.js";
import { isBoundDomain } from "./bound.js";
import type { Change } from "./change.js";
import { EVERYTHING } from "./reach.js";
import type { Reader } from "./reader.js";
import { defineResource, LIFE, type RowOf } from "./resource.js";
import { SUSPENSION } from "./suspension.js";

declare module "../db/tables.js" {
  interface Tables {
    accounts: ResourceColumns &
      SuspensionColumns & {
        parent_id: string | null;
        lineage: string[];
        role: Role;
        username: string;
        email: string;
        full_name: Generated<string>;
        password_hash: string | null;
        plan_id: string | null;
      };
  }
}

export const accounts = defineResource({
  table: "accounts",
  noun: "account",
  verbs: [...LIFE, ...SUSPENSION, "password_changed"],
  schema: AccountSchema,
  readScope: "accounts:read",
  nameField: "username",
  ceiling: { most: 200_000, per: "parent_id" },
  ownerColumn: "id",
  computed: () => ({
    plan_name: sql<string>`coalesce((select name from plans where id = accounts.plan_id), '')`,
  }),
  conflicts: {
    accounts_username: "An account has this username; choose another, or send auto_username",
    // Billing modules look for this word in `error`, and try again with a +tag.
    accounts_email: () =>
      new ApiError("ALREADY_EXISTS", "An account has this email", {
        title: "Already exists (emailAlreadyExists)",
      }),
  },
});

export type AccountRow = RowOf<typeof accounts>;

/** Who can own a resource. A test key acts as its live owner, which it cannot see as an account. */
const owners: typeof accounts = {
  ...accounts,
  visible: ({ owned, inEnvironment }, { accountId }) =>
    sql`(${owned} and ${inEnvironment}) or id = ${accountId}`,
  // A bound key sees no account, but acts for its own and for those at or above its domains.
  bound: {
    where: (binding, accountId) => sql`id = ${accountId} or exists (
      select from domains join accounts as holder on holder.id = domains.user_id
      where ${isBoundDomain(binding, "domains.id")} and accounts.id = any(holder.lineage))`,
    reachOf: () => EVERYTHING,
  },
};

/** The account that a request's `user_id` names, or the caller's. */
export function getOwner(reader: Reader, userId: string | undefined): Promise<AccountRow> {
  return reader.get(owners, userId ?? reader.caller.account.id);
}

/** As `getOwner`. Creates for one owner take turns on this lock, which is what makes plan limits exact. */
export function lockOwner(change: Change, userId: string | undefined): Promise<AccountRow> {
  return change.lock(owners, userId ?? change.caller.account.id);
}
