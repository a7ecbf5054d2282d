import type { Role } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import { FULL_ACCESS } from "../../contract/scopes.js";
import { type AccountRow, accounts } from "../../core/tenancy/accounts.js";
import { assertScope, type Caller, isAdministrator, outranks } from "../../core/tenancy/caller.js";
import type { Change } from "../../core/tenancy/change.js";
import { firstFreeName, lockName } from "../../core/tenancy/free-name.js";

const MAX_USERNAME_LENGTH = 32;
const LONGEST_SUFFIX = 7;

export function assertMayGiveRole(caller: Caller, role: Role): void {
  if (!outranks(caller.account.role, role)) {
    throw new ApiError(
      "NOT_PERMITTED",
      `An account with the role ${caller.account.role} cannot give the role ${role}`,
    );
  }
  if (isAdministrator(role)) assertScope(caller, FULL_ACCESS);
}

/** Whoever sets a password can sign in and make any key: for an administrator, or for the key's own owner. */
export function assertMaySetPassword(caller: Caller, account: AccountRow): void {
  if (isAdministrator(account.role) || account.id === caller.account.id) assertScope(caller, FULL_ACCESS);
}

export function assertNotOwn(caller: Caller, account: AccountRow, action: string): void {
  if (account.id === caller.account.id) throw new ApiError("NOT_PERMITTED", `An account cannot ${action}`);
}

/** Roles fall strictly along a lineage. Otherwise a reseller could make keys for an ADMIN beneath it. */
export async function assertRoleFits(change: Change, account: AccountRow, role: Role): Promise<void> {
  // Unfiltered: its children in the other environment count too. Locked, so that none changes role meanwhile.
  const family = await change.unfiltered
    .selectFrom("accounts")
    .select(["id", "role"])
    .where((where) => where.or([where("id", "=", account.parent_id), where("parent_id", "=", account.id)]))
    .forShare()
    .execute();
  for (const other of family) {
    const isParent = other.id === account.parent_id;
    if (isParent ? outranks(other.role, role) : outranks(role, other.role)) continue;
    const limit = isParent
      ? "below that of the account that made it"
      : "above those of the accounts that it made";
    throw new ApiError("CONFLICT", `role must stay ${limit} (${other.role})`, { field: "role" });
  }
}

export async function assertChildless(change: Change, account: AccountRow): Promise<void> {
  const children = await change.count(accounts, { parent_id: account.id });
  if (children > 0) {
    throw new ApiError("CONFLICT", `The account has accounts of its own (${children}); delete those first`);
  }
}

export async function freeUsername(change: Change, wanted: string): Promise<string> {
  await lockName(change, "usernames");
  // Unfiltered: names are unique across all tenants.
  const taken = await change.unfiltered
    .selectFrom("accounts")
    .select("username")
    .where("environment", "=", change.caller.environment)
    .where("username", "^@", wanted.slice(0, MAX_USERNAME_LENGTH - LONGEST_SUFFIX))
    .execute();
  const names = taken.map(({ username }) => username);
  return firstFreeName(wanted, names, MAX_USERNAME_LENGTH);
}
