import { readFileSync } from "node:fs";
import { cpus } from "node:os";
import { SECOND } from "../../support/time.js";

/** How long anything but a request may wait for Redis, and a request on an overloaded machine. */
export const PATIENCE = 2 * SECOND;

const TICK = 10;
let processors: number | undefined;

/** By the tasks that are waiting to run at this moment. Only Linux tells. */
function isOverloaded(): boolean {
  try {
    processors ??= cpus().length;
    return Number(/(\d+)\//.exec(readFileSync("/proc/loadavg", "latin1"))?.[1]) > 2 * processors;
  } catch {
    return false;
  }
}

/**
 * Tells a Redis that is away from one that has had no turn. Time by which a tick is late does not count, since
 * the machine may have stalled, and any answer starts the count again.
 */
export function afterSilence(timeout: number, answers: () => number, giveUp: () => void): NodeJS.Timeout {
  let [silence, heard, tickedAt] = [0, answers(), performance.now()];
  return setInterval(() => {
    const now = performance.now();
    silence = heard === answers() ? silence + Math.min(now - tickedAt, TICK + 1) : 0;
    [heard, tickedAt] = [answers(), now];
    if (silence < timeout || (silence < PATIENCE && isOverloaded())) return;
    // The answer may be here already, so the sockets get a turn first.
    setImmediate(() => heard === answers() && giveUp());
  }, TICK);
}
