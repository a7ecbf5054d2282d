import type { KeyObject } from "node:crypto";
import type { Generated, Selectable } from "kysely";
import type { DnsRecordPattern, Environment, Role, Tier } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import type { Range } from "../../support/addresses.js";
import type { OwnedColumns } from "../db/columns.js";
import type { Tables } from "../db/tables.js";
import type { KeyBound } from "./bounds.js";
import { type Binding, EVERYTHING, type Reach } from "./reach.js";

declare module "../db/tables.js" {
  interface Tables {
    api_keys: OwnedColumns & {
      name: string;
      description: Generated<string>;
      key_hash: Buffer;
      key_prefix: string;
      secret_sealed: Buffer;
      previous_secret_sealed: Buffer | null;
      grace_ends_at: Date | null;
      scopes: string[];
      rate_limit_tier: Tier;
      ip_whitelist: string[];
      require_nonce: boolean;
      expires_at: Date | null;
      revoked_at: Date | null;
      revoked_reason: Generated<string>;
      last_used_at: Date | null;
      last_used_ip: string | null;
      request_count: Generated<number>;
      paired: Generated<boolean>;
      domain_ids: Generated<readonly string[]>;
      dns_records: Generated<readonly DnsRecordPattern[]>;
      /** When its binding was last edited. */
      rebound_at: Date | null;
      created_by_key_id: string | null;
    };
  }
}

export interface CallerAccount {
  readonly id: string;
  readonly username: string;
  readonly role: Role;
  /** The ids from ROOT down to this account. */
  readonly lineage: readonly string[];
}

/** All that the interceptors need to know of a key, ready to use. */
export interface KnownKey {
  /** Its use is counted here as it happens, ahead of the database. */
  readonly row: Selectable<Tables["api_keys"]>;
  readonly owner: CallerAccount & { readonly suspended: boolean; readonly bounds: readonly KeyBound[] };
  /** The windows that it shares with other keys, by those plans. */
  readonly allowances: readonly { readonly id: string; readonly limit: number }[];
  readonly granted: ReadonlySet<string>;
  readonly expandedScopes: readonly string[];
  readonly whitelist: readonly Range[];
  readonly binding: Binding | undefined;
  /** The present secret, then any that a regenerate left in its grace. */
  secretsAt(now: number): readonly KeyObject[];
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

export const reachOf = ({ key }: Pick<Caller, "key">): Reach => key?.binding ?? EVERYTHING;

/** `deed` follows "cannot". */
export function assertUnbound({ key }: Pick<Caller, "key">, deed: string): void {
  if (key?.binding) throw new ApiError("OUTSIDE_BINDING", `A key that is bound to domains cannot ${deed}`);
}
