import type pg from "pg";
import { OperatorError } from "../../support/errors.js";
import { connectTo } from "./connect.js";
import { CONNECT_TIMEOUT, pidOf } from "./connection.js";

const ROUNDS = 10;

const backEndOf = async (client: pg.Client): Promise<number> =>
  (await client.query("select pg_backend_pid() as pid")).rows[0].pid;

/**
 * Refuses a pooler that shares PostgreSQL's sessions out. Two clients ask who serves them, each twice in a
 * row. A pooler that reuses the last session gives both the same, and one that goes round changes it.
 */
export async function requireSessions(url: string): Promise<void> {
  const options = { query_timeout: CONNECT_TIMEOUT };
  const first = await connectTo(url, options);
  let second: pg.Client | undefined;
  try {
    const own = await backEndOf(first);
    if (own === pidOf(first)) return;
    second = await connectTo(url, options);
    const other = await backEndOf(second);
    let isKept = own !== other;
    for (let turn = 0; isKept && turn < 4 * ROUNDS; turn++)
      isKept = turn % 4 < 2 ? (await backEndOf(first)) === own : (await backEndOf(second)) === other;
    if (isKept) return;
  } finally {
    await Promise.all([first.end(), second?.end()]);
  }
  throw new OperatorError(
    "The database is behind a pooler in transaction or statement mode, such as PgBouncer, where locks and " +
      "notifications fail: set pool_mode = session, or connect to PostgreSQL itself.",
  );
}
