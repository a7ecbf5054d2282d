import type { LookupFunction } from "node:net";
import { sql } from "kysely";
import type { Db } from "../../core/db/database.js";
import { type Clock, DAY, MINUTE } from "../../support/time.js";
import { printable } from "./holds.js";

/** Why a name is kept out of orders, and until when. */
export interface Rest {
  readonly message: string;
  readonly until: number;
}

export interface Wish {
  /** The domain first. */
  readonly names: readonly string[];
  /** Any other name that the authority will not have is left out. */
  readonly required: readonly string[];
  /** Whether someone has just asked for it, and so may have mended a fault. */
  readonly isAsked: boolean;
}

/** The names that the authority has failed or refused. Each failure counts against the account that all share. */
export interface FailedNames {
  resting(wish: Wish, signal: AbortSignal): Promise<Map<string, Rest>>;
  add(name: string, reason: string): Promise<Rest>;
  clear(names: readonly string[]): Promise<unknown>;
}

// Let's Encrypt allows a name five failures an hour, and bars it after 1,152 in a row, forgiving one a day.
const RESTS = [1, 5, 15, 60, 240, 720].map((minutes) => minutes * MINUTE);
const PROMPT_TRIES = 3;
const SHORTEST_REST_AFTER_THOSE = 15 * MINUTE;
/** Longer than the time between renewals. */
const FORGET_AFTER = 180 * DAY;

function restOf(row: { name: string; reason: string; count: number; failed_at: Date }): Rest {
  const until = row.failed_at.getTime() + (RESTS[row.count - 1] ?? DAY);
  return { message: `${row.name} failed validation: ${row.reason}`, until };
}

export function createFailedNames(
  { db, clock, lookup }: { db: Db; clock: Clock; lookup: LookupFunction },
  directory: string,
): FailedNames {
  /** As this machine sees them, which is only a hint of what the authority sees. Empty if there are none. */
  const addressesOf = (name: string): Promise<string> =>
    new Promise((resolve) =>
      lookup(name, { all: true }, (error, found) =>
        resolve(error || !Array.isArray(found) ? "" : String(found.map(({ address }) => address).sort())),
      ),
    );

  return {
    async resting({ names, required, isAsked }, signal) {
      const rows = await db
        .selectFrom("acme_failures")
        .selectAll()
        .where("directory", "=", directory)
        .where("name", "in", names)
        .execute();
      const resting = new Map<string, Rest>();
      for (const row of rows) {
        signal.throwIfAborted();
        const { message, until } = restOf(row);
        const [isRequired, addresses] = [required.includes(row.name), await addressesOf(row.name)];
        if (clock() < until) {
          const mayBeMended = (isAsked && isRequired) || (addresses !== "" && addresses !== row.addresses);
          const isAffordable =
            row.count < PROMPT_TRIES || clock() - row.failed_at.getTime() >= SHORTEST_REST_AFTER_THOSE;
          if (mayBeMended && isAffordable) continue;
          const note = `it is not tried again yet, and rests until ${new Date(until).toISOString()} at most`;
          resting.set(row.name, { message: `${message} (${note})`, until });
        } else if (!isAsked && !isRequired && !addresses && (await addressesOf(names[0] ?? ""))) {
          resting.set(row.name, { message: `${message} (it still does not resolve)`, until });
        }
      }
      return resting;
    },

    async add(name, reason) {
      const facts = {
        reason: printable(reason),
        addresses: await addressesOf(name),
        failed_at: new Date(clock()),
      };
      await db
        .deleteFrom("acme_failures")
        .where("failed_at", "<", new Date(clock() - FORGET_AFTER))
        .execute();
      const row = await db
        .insertInto("acme_failures")
        .values({ directory, name, count: 1, ...facts })
        .onConflict((conflict) =>
          conflict
            .columns(["directory", "name"])
            .doUpdateSet({ ...facts, count: sql`acme_failures.count + 1` }),
        )
        .returningAll()
        .executeTakeFirstOrThrow();
      return restOf(row);
    },

    clear: (names) =>
      db.deleteFrom("acme_failures").where("directory", "=", directory).where("name", "in", names).execute(),
  };
}
