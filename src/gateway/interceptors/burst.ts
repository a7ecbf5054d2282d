import { setImmediate as nextTurn } from "node:timers/promises";

/** How many trips to Redis a call may queue for, which bounds the queue. */
const MAX_ROUNDS = 100;

/** Counts each key's calls in flight on this node. */
export interface InFlight {
  /** False when `burst` calls are in flight. */
  enter(keyId: string, burst: number): boolean;
  /** As `enter`, once the calls that only seem to be in flight are out of the way. */
  enterLater(keyId: string, burst: number): Promise<boolean>;
  /** Notes that the key's latest call has entered, and awaits Redis's verdict. */
  awaiting(keyId: string, verdict: Promise<unknown>): void;
  leave(keyId: string): void;
}

export function countInFlight(): InFlight {
  const counts = new Map<string, number>();
  const verdicts = new Map<string, Promise<unknown>>();

  function enter(keyId: string, burst: number): boolean {
    const count = counts.get(keyId) ?? 0;
    if (count < burst) counts.set(keyId, count + 1);
    return count < burst;
  }

  return {
    enter,
    async enterLater(keyId, burst) {
      for (let round = 0; round < MAX_ROUNDS; round++) {
        // Calls that merely woke in the same turn are over by the next, and should not crowd this one out.
        // Nor should those that have not begun, because they wait for Redis.
        await (verdicts.get(keyId)?.then(() => nextTurn()) ?? nextTurn());
        if (enter(keyId, burst)) return true;
        if (!verdicts.has(keyId)) break;
      }
      return false;
    },
    awaiting(keyId, verdict) {
      const forget = (): unknown => verdicts.get(keyId) === settled && verdicts.delete(keyId);
      const settled: Promise<unknown> = verdict.then(forget, forget);
      verdicts.set(keyId, settled);
    },
    leave(keyId) {
      const left = (counts.get(keyId) ?? 0) - 1;
      if (left > 0) counts.set(keyId, left);
      else counts.delete(keyId);
    },
  };
}
