import type { Selectable } from "kysely";
import { ApiError } from "../../contract/api-error.js";
import type { SuspensionColumns } from "../db/columns.js";
import { type Caller, outranks } from "./caller.js";

export const SUSPENSION: readonly string[] = ["suspended", "unsuspended"];

type Suspension = Selectable<SuspensionColumns>;

/** A customer must not undo its provider's suspension, by lifting it or by deleting and recreating. */
export function assertMayLift(caller: Caller, { suspended_by_role: role }: Suspension): void {
  if (role && outranks(role, caller.account.role)) {
    throw new ApiError(
      "NOT_PERMITTED",
      `An account with the role ${role} suspended this; ask it to lift that`,
    );
  }
}

/** The columns to write. A second suspension changes nothing, unless it comes from a higher role. */
export function suspension(caller: Caller, row: Suspension, reason: string): Partial<Suspension> {
  const { role } = caller.account;
  if (row.suspended_by_role && !outranks(role, row.suspended_by_role)) return {};
  return { status: "suspended", suspension_reason: reason, suspended_by_role: role };
}

export function lifting(caller: Caller, row: Suspension): Suspension {
  assertMayLift(caller, row);
  return { status: "active", suspension_reason: "", suspended_by_role: null };
}
