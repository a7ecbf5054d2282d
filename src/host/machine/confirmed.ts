import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../support/time.js";

/** A daemon that cannot be reached. Unlike a wrong answer, that needs no second look. */
export class NoAnswer extends Error {}

/**
 * A daemon that is being stopped still takes connections, and fails them just as one would that lacks its
 * database. So a probe's complaint stands only if it is made again a second later.
 */
export async function confirmed<Result>(probe: () => Promise<Result>): Promise<Result> {
  for (let doubtedUntil = Number.POSITIVE_INFINITY; ; await sleep(SECOND / 2)) {
    const isLast = performance.now() >= doubtedUntil;
    try {
      return await probe();
    } catch (error) {
      if (isLast || error instanceof NoAnswer) throw error;
      doubtedUntil = Math.min(doubtedUntil, performance.now() + SECOND);
    }
  }
}
