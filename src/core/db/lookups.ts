import { type Bound, Outdated, roundTrip } from "./round-trip.js";
import type { WatchedPool } from "./watched-pool.js";

/** More than these take another connection, and so another of the database's processors. */
const MAX_TOGETHER = 16;

interface Lookup extends Bound {
  resolve(rows: unknown[]): void;
  reject(error: unknown): void;
}

/**
 * Reads outside a transaction that ask for a connection at the same moment share it, and one round trip. Each is
 * still run by itself, and fails by itself. One that comes alone waits for nothing.
 */
export function createLookups(pool: WatchedPool): (statement: Bound) => Promise<unknown[]> {
  let boarding: Lookup[] | undefined;

  async function send(lookups: Lookup[]): Promise<void> {
    const client = await pool.connect().finally(() => {
      if (boarding === lookups) boarding = undefined;
    });
    while (lookups.length > 0) {
      const { results, error } = await roundTrip(client, lookups);
      for (const rows of results) lookups.shift()?.resolve(rows);
      if (!(error instanceof Outdated)) lookups.shift()?.reject(error);
    }
    client.release();
  }

  return ({ text, values }) =>
    new Promise((resolve, reject) => {
      if (!boarding || boarding.length >= MAX_TOGETHER) {
        const lookups: Lookup[] = [];
        boarding = lookups;
        send(lookups).catch((error) => {
          for (const lookup of lookups) lookup.reject(error);
        });
      }
      boarding.push({ text, values, resolve, reject });
    });
}
