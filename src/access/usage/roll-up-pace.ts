import { DEADLOCK, isUnavailable } from "../../core/db/database.js";
import type { Core } from "../../core/module.js";
import { codeOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import { rollUp } from "./roll-ups.js";

const INTERVAL = 200;
const REST_PER_WORK = 19;
const LONGEST_REST = 10 * SECOND;

export interface RollUpPace {
  /** Notes that requests have been queued. */
  queued(): void;
  /** Resolves when all that is queued has been rolled up. */
  catchUp(): Promise<void>;
}

/**
 * A roll-up costs by the key and not by the request, so it rests for longer the longer it took. With a few keys
 * it follows each batch of logs, and with thousands it runs every few seconds.
 */
export function paceRollUps({ db, lifecycle }: Pick<Core, "db" | "lifecycle">): RollUpPace {
  // A killed server may have left some.
  let isBehind = true;
  let restsUntil = 0;
  let running: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;

  async function run(): Promise<void> {
    [next, isBehind] = [undefined, false];
    const started = performance.now();
    try {
      // Deleting an account locks its keys in an order of its own.
      await rollUp(db).catch((error) => (codeOf(error) === DEADLOCK ? rollUp(db) : Promise.reject(error)));
    } catch (error) {
      isBehind = true;
      throw error;
    } finally {
      const ended = performance.now();
      restsUntil = ended + Math.min(REST_PER_WORK * (ended - started), LONGEST_REST);
    }
  }

  function catchUp(): Promise<void> {
    next ??= running.then(run);
    running = next.catch(() => {});
    return next;
  }

  // While the database is away the queue keeps, and the failing requests say so.
  const inBackground = (): Promise<void> =>
    catchUp().catch((error) => (isUnavailable(error) ? undefined : Promise.reject(error)));
  lifecycle.onStop(() => isBehind && inBackground());
  lifecycle.every(
    INTERVAL,
    "Rolling up request logs",
    () => isBehind && performance.now() >= restsUntil && inBackground(),
  );

  return {
    queued() {
      isBehind = true;
    },
    catchUp,
  };
}
