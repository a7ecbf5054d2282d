import type { Environment, Role } from "../../../gen/records.js";
import type { KnownKey } from "../../access/keys/key-cache.js";
import { ApiError } from "../../contract/api-error.js";

export interface CallerAccount {
  readonly id: string;
  readonly username: string;
  readonly role: Role;
  /** The ids from ROOT down to this account. */
  readonly lineage: readonly string[];
}

/** Who is acting, in which set of data, with which scopes. */
export interface Caller {
  readonly account: CallerAccount;
  readonly environment: Environment;
  readonly granted: ReadonlySet<string>;
  /** Undefined when no key is behind the call. */
  readonly key: KnownKey | undefined;
}

const RANKS: Record<Role, number> = { USER: 0, RESELLER: 1, ADMIN: 2, ROOT: 3 };

export const outranks = (role: Role, other: Role): boolean => RANKS[role] > RANKS[other];

export const isAdministrator = (role: Role): boolean => outranks(role, "RESELLER");

export function assertScope(caller: Pick<Caller, "granted">, scope: string): void {
  if (!caller.granted.has(scope)) throw new ApiError("INSUFFICIENT_SCOPE", `Required scope: ${scope}`);
}
