import { Socket } from "node:net";
import { Kysely, PostgresDialect } from "kysely";
import pg from "pg";
import { codeOf, messageOf } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import { SECOND } from "../../support/time.js";
import type { Tables } from "./tables.js";
import { createWatchedPool, type PoolUse, type WatchedPool } from "./watched-pool.js";

/** The pool, or a transaction. */
export type Db = Kysely<Tables>;

export const DEADLOCK = "40P01";
export const LOCK_NOT_AVAILABLE = "55P03";
export const FOREIGN_KEY_VIOLATION = "23503";

const types = new pg.TypeOverrides();
// Nothing stored comes near 2^53.
types.setTypeParser(pg.types.builtins.INT8, Number);
types.setTypeParser(pg.types.builtins.NUMERIC, Number);

export const POOL_SIZE = 12;

/** pg waits for the server to close its side, which a hung one never does. */
function createSocket(): Socket {
  const socket = new Socket();
  return socket.once("finish", () => setTimeout(() => socket.destroy(), SECOND).unref());
}

export function clientConfig(url: string): pg.ClientConfig {
  return {
    connectionString: url,
    application_name: "panelgate",
    connectionTimeoutMillis: 5 * SECOND,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10 * SECOND,
    stream: createSocket,
    types,
  };
}

const pools = new WeakMap<Db, WatchedPool>();

export function openDatabase(url: string, logger: Logger): Db {
  const pool = createWatchedPool({ ...clientConfig(url), max: POOL_SIZE }, logger);
  const db = new Kysely<Tables>({ dialect: new PostgresDialect({ pool }) });
  pools.set(db, pool);
  return db;
}

/** Takes what `openDatabase` returned. */
export const poolUseOf = (db: Db): PoolUse => (pools.get(db) as WatchedPool).use();

const UNAVAILABLE_CODES =
  /^(08|53|57P|ECONN|EPIPE|ETIMEDOUT|EHOSTUNREACH|ENETUNREACH|ENOTFOUND|EAI_AGAIN|55000$)/;
const UNAVAILABLE_TEXTS = /^(Connection terminated|timeout e|Query read timeout|Client .*not queryable)/;

/** Whether the error says that the database is away or overloaded, and not that the query is wrong. */
export function isUnavailable(error: unknown): boolean {
  return UNAVAILABLE_CODES.test(codeOf(error) ?? "") || UNAVAILABLE_TEXTS.test(messageOf(error));
}
