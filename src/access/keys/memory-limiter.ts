import type { WindowUse } from "../../../gen/records.js";
import { type Clock, HOUR, MINUTE, SECOND } from "../../support/time.js";
import type { Limiter, Usage } from "./limiter.js";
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
  return Math.max(0, (times[times.length - limit] ?? Number.NEGATIVE_INFINITY) + span - now);
}

function useOf(times: readonly number[], span: number, limit: number, now: number): WindowUse {
  const oldest = firstAfter(times, now - span);
  const used = times.length - oldest;
  const resetsAt = used === 0 ? now : (times[oldest] as number) + span;
  return { limit, used, remaining: Math.max(0, limit - used), reset: Math.ceil(resetsAt / SECOND) };
}

function usageOf(times: readonly number[], limits: WindowLimits, now: number): Usage {
  return { minute: useOf(times, MINUTE, limits.minute, now), hour: useOf(times, HOUR, limits.hour, now) };
}

/** Keeps the time of each admitted request. `charges` starts as those of the hour before a restart. */
export function createMemoryLimiter(clock: Clock, charges = new Map<string, number[]>()): MemoryLimiter {
  return {
    async charge(keyId, limits) {
      const times = charges.get(keyId) ?? [];
      const now = clock();
      const wait = Math.max(
        waitFor(times, MINUTE, limits.minute, now),
        waitFor(times, HOUR, limits.hour, now),
      );
      // The times stay in order when the clock is set back.
      const chargedAt = wait > 0 ? undefined : Math.max(now, times.at(-1) ?? 0);
      if (chargedAt !== undefined) {
        times.push(chargedAt);
        charges.set(keyId, times);
      }
      const { minute, hour } = usageOf(times, limits, now);
      return { minute, hour, chargedAt, wait };
    },
    usage: async (keyId, limits) => usageOf(charges.get(keyId) ?? [], limits, clock()),
    sweep() {
      const bound = clock() - HOUR;
      for (const [keyId, times] of charges) {
        times.splice(0, firstAfter(times, bound));
        if (times.length === 0) charges.delete(keyId);
      }
    },
  };
}
