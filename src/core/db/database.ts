import { Kysely } from "kysely";
import type pg from "pg";
import type { Cancellation } from "../../support/cancellation.js";
import { codeOf, messageOf } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import { routeTo } from "./connect.js";
import { PreparingDialect } from "./dialect.js";
import { createLookups, type LookUp } from "./lookups.js";
import type { Tables } from "./tables.js";
import { createWatchedPool, type PoolUse, type WatchedPool } from "./watched-pool.js";

/** The pool, or a transaction. */
export type Db = Kysely<Tables>;

export const DEADLOCK = "40P01";
export const LOCK_NOT_AVAILABLE = "55P03";
export const FOREIGN_KEY_VIOLATION = "23503";

export const POOL_SIZE = 12;

interface Shared {
  readonly pool: WatchedPool;
  readonly lookUp: LookUp;
}

const pools = new WeakMap<Db, Shared>();

export function openDatabase(url: string, logger: Logger): Db {
  const pool = createWatchedPool(routeTo(url), POOL_SIZE, logger);
  const lookUp = createLookups(pool);
  const db = new Kysely<Tables>({ dialect: new PreparingDialect(pool, lookUp) });
  pools.set(db, { pool, lookUp });
  return db;
}

/** Takes what `openDatabase` returned. */
export const poolUseOf = (db: Db): PoolUse => (pools.get(db) as Shared).pool.use();

/**
 * One call's view of what `openDatabase` returned. Its queries wait their turn for a connection, and fail once the
 * call is cancelled, a running one too.
 */
export function forCall(db: Db, cancellation: Cancellation, takeTurn: () => Promise<() => void>): Db {
  const { pool, lookUp } = pools.get(db) as Shared;
  let held = 0;
  async function connect(): Promise<pg.PoolClient> {
    // A call that waited with a connection in hand could wait for itself.
    const endTurn = held > 0 ? undefined : await takeTurn();
    const client = await pool.connect().catch((error) => {
      endTurn?.();
      throw error;
    });
    const { release } = client;
    held++;
    client.release = (isBroken) => {
      held--;
      release(isBroken);
      endTurn?.();
    };
    return client;
  }
  return new Kysely<Tables>({ dialect: new PreparingDialect({ ...pool, connect }, lookUp, cancellation) });
}

const UNAVAILABLE_CODES =
  /^(08|25006|53|57P|58030|ECONN|EPIPE|ETIMEDOUT|EHOSTUNREACH|ENETUNREACH|ENOTFOUND|EAI_AGAIN|55000$)/;
const UNAVAILABLE_TEXTS = /^(Connection terminated|timeout e|Query read timeout|Client .*not queryable)/;

/** Whether the error says that the database is away, overloaded or read-only, and not that the query is wrong. */
export function isUnavailable(error: unknown): boolean {
  return UNAVAILABLE_CODES.test(codeOf(error) ?? "") || UNAVAILABLE_TEXTS.test(messageOf(error));
}
