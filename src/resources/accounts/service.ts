import { randomUUID } from "node:crypto";
import type { Status } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import { hashPassword, type PasswordCost } from "../../core/secrets/passwords.js";
import { type AccountRow, accounts, lockOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { assertMayLift, lifting, suspension } from "../../core/tenancy/suspension.js";
import { assertPlanAvailable } from "../plans/store.js";
import {
  assertChildless,
  assertMayGiveRole,
  assertMaySetPassword,
  assertNotOwn,
  assertRoleFits,
  freeUsername,
} from "./rules.js";

async function setPassword(change: Change, id: string, password_hash: string): Promise<AccountRow> {
  assertMaySetPassword(change.caller, await change.lock(accounts, id));
  return change.update(accounts, id, { password_hash }, "password_changed");
}

async function setStatus(change: Change, id: string, status: Status, reason = ""): Promise<AccountRow> {
  const account = await change.lock(accounts, id);
  if (status === "active") return change.update(accounts, id, lifting(change.caller, account), "unsuspended");
  assertNotOwn(change.caller, account, "suspend itself");
  return change.update(accounts, id, suspension(change.caller, account, reason), "suspended");
}

export function accountService({ passwordCost }: { passwordCost: PasswordCost }): Handlers<"AccountService"> {
  return {
    async createAccount({ password, auto_username, role = "USER", ...values }, tenant) {
      assertMayGiveRole(tenant.caller, role);
      const password_hash = await hashPassword(tenant, password, passwordCost);
      return tenant.change(async (change) => {
        const parent = await lockOwner(change, undefined);
        // Again, as the parent may have been demoted while the password was hashed.
        assertMayGiveRole({ ...change.caller, account: parent }, role);
        await assertPlanAvailable(change, values.plan_id);
        const id = randomUUID();
        const username = auto_username ? await freeUsername(change, values.username) : values.username;
        const place = { parent_id: parent.id, lineage: [...parent.lineage, id] };
        return change.insert(accounts, { ...values, ...place, id, username, role, password_hash });
      });
    },

    listAccounts: (request, tenant) => tenant.list(accounts, request),

    getAccount: ({ id }, tenant) => tenant.get(accounts, id),

    async updateAccount({ id, username, password, status, reason, ...values }, tenant) {
      const password_hash = password && (await hashPassword(tenant, password, passwordCost));
      return tenant.change(async (change) => {
        const account = await change.lock(accounts, id);
        if (username && username !== account.username) throw invalidField("username", "cannot be changed");
        if (values.plan_id !== undefined && values.plan_id !== account.plan_id) {
          assertNotOwn(change.caller, account, "change its own plan");
          await assertPlanAvailable(change, values.plan_id);
        }
        if (values.role && values.role !== account.role) {
          assertNotOwn(change.caller, account, "change its own role");
          assertMayGiveRole(change.caller, values.role);
          await assertRoleFits(change, account, values.role);
        }
        if (password_hash) await setPassword(change, id, password_hash);
        if (status) await setStatus(change, id, status, reason);
        return change.update(accounts, id, values);
      });
    },

    deleteAccount: ({ id }, tenant) =>
      tenant.change(async (change) => {
        const account = await change.lock(accounts, id);
        assertNotOwn(change.caller, account, "delete itself");
        assertMayLift(change.caller, account);
        await assertChildless(change, account);
        return change.delete(accounts, id);
      }),

    suspendAccount: ({ id, reason }, tenant) =>
      tenant.change((change) => setStatus(change, id, "suspended", reason)),

    unsuspendAccount: ({ id }, tenant) => tenant.change((change) => setStatus(change, id, "active")),

    async changeAccountPassword({ id, new_password }, tenant) {
      const password_hash = await hashPassword(tenant, new_password, passwordCost);
      return tenant.change((change) => setPassword(change, id, password_hash));
    },
  };
}
