import { Cancellation } from "../../support/cancellation.js";
import { codeOf } from "../../support/errors.js";
import { interruptOn, QUERY_CANCELED } from "./cancellable.js";
import { type Bound, Outdated, roundTrip } from "./round-trip.js";
import type { WatchedPool } from "./watched-pool.js";

/** More than these take another connection, and so another of the database's processors. */
const MAX_TOGETHER = 16;

export type LookUp = (statement: Bound, cancellation?: Cancellation) => Promise<unknown[]>;

interface Lookup extends Bound {
  readonly cancellation: Cancellation | undefined;
  resolve(rows: unknown[]): void;
  reject(error: unknown): void;
}

/**
 * Reads outside a transaction that ask for a connection at the same moment share it, and one round trip. Each is
 * still run by itself, and fails by itself. One that comes alone waits for nothing.
 */
export function createLookups(pool: WatchedPool): LookUp {
  let boarding: Lookup[] | undefined;

  async function send(lookups: Lookup[]): Promise<void> {
    const client = await pool.connect().finally(() => {
      if (boarding === lookups) boarding = undefined;
    });
    // One that is cancelled interrupts them all, and the others are sent again.
    const anyOne = new Cancellation();
    interruptOn(anyOne, client);
    const watches = lookups.map(({ cancellation }) =>
      cancellation?.onCancel(() => anyOne.cancel(() => cancellation.reason as Error)),
    );
    while (lookups.length > 0) {
      const { results, error } = await roundTrip(client, lookups);
      for (const rows of results) lookups.shift()?.resolve(rows);
      if (anyOne.reason && codeOf(error) === QUERY_CANCELED) break;
      if (!(error instanceof Outdated)) lookups.shift()?.reject(error);
    }
    client.release();
    for (const stop of watches) stop?.();
    lookups.splice(0).forEach(board);
  }

  function board(lookup: Lookup): void {
    if (lookup.cancellation?.reason) {
      lookup.reject(lookup.cancellation.reason);
      return;
    }
    if (!boarding || boarding.length >= MAX_TOGETHER) {
      const lookups: Lookup[] = [];
      boarding = lookups;
      send(lookups).catch((error) => {
        for (const each of lookups) each.reject(error);
      });
    }
    boarding.push(lookup);
  }

  return ({ text, values }, cancellation) =>
    new Promise((resolve, reject) => board({ text, values, cancellation, resolve, reject }));
}
