import { codeOf } from "../../support/errors.js";
import type { Lifecycle } from "../../support/lifecycle.js";
import type { Logger } from "../../support/logger.js";
import { DEADLOCK, isUnavailable } from "./database.js";

const INTERVAL = 200;
const MAX_BATCH = 5000;
const MAX_WAITING = 100_000;

/** Takes rows off a request's path and writes them together. */
export interface Batcher<Item> {
  /** Drops the item if `room` or more are waiting. */
  add(item: Item, room?: number): void;
  /** Resolves when everything added so far is written. */
  flush(): Promise<void>;
  waiting(): number;
  /** How many items were given up, because too many waited or the database refused them. */
  dropped(): number;
}

/** After an outage `write` gets the same array again. Its commit may have succeeded unheard. */
export function createBatcher<Item>(
  name: string,
  write: (batch: Item[]) => Promise<unknown>,
  { lifecycle, logger }: { lifecycle: Lifecycle; logger: Logger },
): Batcher<Item> {
  const waiting: Item[] = [];
  let batch: Item[] | undefined;
  let dropped = 0;
  let reported = 0;
  let running: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;

  function reportDrops(): void {
    if (dropped > reported) logger.warn({ dropped: dropped - reported }, `Some ${name} were dropped`);
    reported = dropped;
  }

  async function writeWaiting(): Promise<void> {
    next = undefined;
    for (let left = waiting.length; left > 0; batch = undefined) {
      batch ??= waiting.slice(0, Math.min(left, MAX_BATCH));
      try {
        await write(batch);
      } catch (err) {
        if (isUnavailable(err) || codeOf(err) === DEADLOCK) throw err;
        // It would fail again, and hold up everything behind it.
        dropped += batch.length;
        logger.error({ err }, `A batch of ${name} could not be written`);
      }
      waiting.splice(0, batch.length);
      left -= batch.length;
    }
    reportDrops();
  }

  function flush(): Promise<void> {
    next ??= running.then(writeWaiting);
    running = next.catch(() => {});
    return next;
  }

  lifecycle.onStop(() =>
    flush().catch(() => {
      dropped += waiting.splice(0).length;
      reportDrops();
    }),
  );
  // While the database is away the items wait, and the failing requests say so.
  lifecycle.every(INTERVAL, `Writing ${name}`, () => flush().catch(() => {}));

  return {
    add(item, room = MAX_WAITING) {
      if (waiting.length < room) waiting.push(item);
      else dropped++;
    },
    flush,
    waiting: () => waiting.length,
    dropped: () => dropped,
  };
}
