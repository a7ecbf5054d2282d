import type { Use } from "../../resources/account-stats/meter.js";
import type { Failures } from "../wire/calls.js";
import { defineCall } from "../wire/calls.js";
import { boolean, integer, listOf, record, uuid, type ValueOf } from "../wire/shapes.js";

/** 0 is no limit. */
const limit = integer(0, Number.MAX_SAFE_INTEGER);

export const limits = record({
  cpu_limit_percent: limit,
  memory_limit_mb: limit,
  process_limit: limit,
  io_read_bps: limit,
  io_write_bps: limit,
  iops_limit: limit,
});
export type Limits = ValueOf<typeof limits>;
export type LimitName = keyof Limits;

export const NO_LIMITS: Limits = {
  cpu_limit_percent: 0,
  memory_limit_mb: 0,
  process_limit: 0,
  io_read_bps: 0,
  io_write_bps: 0,
  iops_limit: 0,
};
export const LIMIT_NAMES = Object.keys(NO_LIMITS) as LimitName[];

const standing = record({ id: uuid, suspended: boolean, limits });
export type Standing = ValueOf<typeof standing>;

/** Gives these accounts their limits and all others none, and ends the programs of those that are suspended. */
export const SYNC_LIMITS = defineCall<Failures>()("limits.sync", listOf(standing));

export interface Abilities {
  /** Whether `host setup` has switched the limits on. */
  readonly isEnforcing: boolean;
  /** Why this machine cannot enforce a limit. */
  readonly lacking: Partial<Record<LimitName, string>>;
  /** Why accounts cannot be given a /tmp and a /proc of their own. */
  readonly sharing?: string | undefined;
  /** Why the firewall cannot keep accounts from answering on the server's ports. */
  readonly unsealed?: string | undefined;
}

export const DESCRIBE_ABILITIES = defineCall<Abilities>()("limits.abilities", record({}));

/** Replies with nothing where the machine cannot measure. */
export const MEASURE_USE = defineCall<Use | undefined>()("limits.use", record({ id: uuid }));

/** Ends the programs of any account that holds one of these ports, and keeps accounts off them from now on. */
export const CLAIM_PORTS = defineCall()("ports.claim", listOf(integer(1, 65_535)));
