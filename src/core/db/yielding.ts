import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "kysely";
import { codeOf } from "../../support/errors.js";
import { type Db, DEADLOCK, LOCK_NOT_AVAILABLE } from "./database.js";

/**
 * The daemons read tables while a new release changes them, and queue behind a change that waits for a lock.
 * So the change gives up first, well before PostgreSQL would look for a deadlock and might end a reader.
 */
export const yieldToReaders = (transaction: Db): Promise<unknown> =>
  sql`set local lock_timeout = '100ms'`.execute(transaction);

/** Repeats a transaction for as long as it yields. */
export async function untilUnopposed(transact: () => Promise<unknown>): Promise<void> {
  for (;;) {
    try {
      return void (await transact());
    } catch (error) {
      if (codeOf(error) !== LOCK_NOT_AVAILABLE && codeOf(error) !== DEADLOCK) throw error;
      await sleep(250);
    }
  }
}
