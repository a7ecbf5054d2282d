import type { Environment } from "../../../gen/records.js";
import { FULL_ACCESS, grantedBy } from "../../contract/scopes.js";
import { accounts } from "../../core/tenancy/accounts.js";
import type { Caller, CallerAccount } from "../../core/tenancy/caller.js";
import type { Change, Subject } from "../../core/tenancy/change.js";

export type Person = CallerAccount & { readonly environment: Environment };

const EVERY_SCOPE = grantedBy([FULL_ACCESS]);

/** A person holds every scope, and so is bounded by role alone. */
export function callerFor({ id, username, role, lineage, environment }: Person): Caller {
  return { account: { id, username, role, lineage }, environment, granted: EVERY_SCOPE, key: undefined };
}

export const CONSOLE: Subject = {
  ...accounts,
  noun: "console",
  verbs: [
    "signed_in",
    "link_issued",
    "authenticator_added",
    "authenticator_removed",
    "high_security_enabled",
    "high_security_disabled",
  ],
};

/** Puts something that happened to an account's console access in the audit log. */
export async function record(change: Change, verb: string, id = change.caller.account.id): Promise<void> {
  await change.announce(CONSOLE, verb, await change.get(accounts, id));
}
