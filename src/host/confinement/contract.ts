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
}

export const DESCRIBE_ABILITIES = defineCall<Abilities>()("limits.abilities", record({}));

export interface Use {
  /** 100 is one core. */
  readonly cpuPercent: number;
  /** Less the files that the kernel has cached, and would give up. */
  readonly memoryBytes: number;
  /** A thread counts as one. */
  readonly processes: number;
}

/** Replies with nothing where the machine cannot measure. */
export const MEASURE_USE = defineCall<Use | undefined>()("limits.use", record({ id: uuid }));
