import type { WindowUse } from "../../../gen/records.js";
import { type Clock, HOUR, MINUTE, SECOND } from "../../support/time.js";
import { ALLOWANCE_PREFIX, type Allowance, type Limiter, NO_ALLOWANCES, type Usage } from "./limiter.js";
import type { WindowLimits } from "./tiers.js";

export interface MemoryLimiter extends Limiter {
  /** Forgets the charges that have left every window. */
  sweep(): void;
}

/** The index of the first time after `bound`, in ascending times. */
function firstAfter(times: readonly number[], bound: number): number {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((times[middle] as number) > bound) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** A window is full until the request that is `limit` from the newest has left it. */
function waitFor(times: readonly number[], span: number, limit: number, now: number): number {
  if (limit === 0) return span;
  return Math.max(0, (times[times.length - limit] ?? Number.NEGATIVE_INFINITY) + span - now);
}

function useOf(times: readonly number[], span: number, limit: number, now: number): WindowUse {
  const oldest = firstAfter(times, now - span);
  const used = times.length - oldest;
  const resetsAt = used === 0 ? now : (times[oldest] as number) + span;
  return { limit, used, remaining: Math.max(0, limit - used), reset: Math.ceil(resetsAt / SECOND) };
}

/** Keeps the time of each admitted request. `charges` starts as those of the hour before a restart. */
export function createMemoryLimiter(clock: Clock, charges = new Map<string, number[]>()): MemoryLimiter {
  const timesOf = (id: string): number[] => charges.get(id) ?? [];

  function add(id: string, time: number): void {
    if (!charges.get(id)?.push(time)) charges.set(id, [time]);
  }

  function usageOf(
    keyId: string,
    limits: WindowLimits | undefined,
    allowances: readonly Allowance[],
    now: number,
  ): Usage {
    const times = timesOf(keyId);
    return {
      minute: limits && useOf(times, MINUTE, limits.minute, now),
      hour: limits && useOf(times, HOUR, limits.hour, now),
      accounts: allowances.map(({ id, limit }) => useOf(timesOf(id), MINUTE, limit, now)),
    };
  }

  return {
    async charge(keyId, limits, allowances = NO_ALLOWANCES) {
      const [times, now] = [timesOf(keyId), clock()];
      let wait = limits
        ? Math.max(waitFor(times, MINUTE, limits.minute, now), waitFor(times, HOUR, limits.hour, now))
        : 0;
      // The times stay in order when the clock is set back.
      let time = Math.max(now, times.at(-1) ?? 0);
      for (const { id, limit } of allowances) {
        wait = Math.max(wait, waitFor(timesOf(id), MINUTE, limit, now));
        time = Math.max(time, timesOf(id).at(-1) ?? 0);
      }
      if (wait === 0) {
        if (limits) add(keyId, time);
        for (const { id } of allowances) add(id, time);
      }
      const { minute, hour, accounts } = usageOf(keyId, limits, allowances, now);
      return { minute, hour, accounts, chargedAt: wait === 0 ? time : undefined, wait };
    },
    usage: async (keyId, limits, allowances = NO_ALLOWANCES) => usageOf(keyId, limits, allowances, clock()),
    sweep() {
      const now = clock();
      for (const [id, times] of charges) {
        times.splice(0, firstAfter(times, now - (id.startsWith(ALLOWANCE_PREFIX) ? MINUTE : HOUR)));
        if (times.length === 0) charges.delete(id);
      }
    },
  };
}
