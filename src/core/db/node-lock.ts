import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "kysely";
import type pg from "pg";
import { OperatorError } from "../../support/errors.js";
import type { Lifecycle } from "../../support/lifecycle.js";
import { SECOND } from "../../support/time.js";
import { connectTo } from "./connect.js";
import type { Db } from "./database.js";

const NAME = "hashtext('panelgate node'), hashtext(current_schema())";
const ALONE = `select pg_try_advisory_lock(${NAME}) as held`;
const SHARED = `select pg_try_advisory_lock_shared(${NAME}) as held`;
/** Held only until the statement ends. */
const IS_ONLY_HOLDER = `select pg_try_advisory_xact_lock(${NAME}) as held`;

const succeeds = async (client: pg.Client, query: string): Promise<boolean> =>
  (await client.query<{ held: boolean }>(query)).rows[0]?.held === true;

/** By any session but the client's own. */
export const isNodeLockHeld = async (client: pg.Client): Promise<boolean> =>
  !(await succeeds(client, IS_ONLY_HOLDER));

/**
 * A server without Redis would not see another's revocations or limits, so it gets the database to itself.
 * Those with Redis share it. Returns whether this is the only one.
 */
export async function holdNodeLock(url: string, lifecycle: Lifecycle, isShared = false): Promise<boolean> {
  let holder: pg.Client | undefined;

  async function acquire(): Promise<pg.Client | undefined> {
    const client = await connectTo(url, { query_timeout: 5 * SECOND });
    client.on("error", () => {
      if (holder === client) holder = undefined;
    });
    try {
      if (await succeeds(client, isShared ? SHARED : ALONE)) holder = client;
    } finally {
      if (holder !== client) await client.end();
    }
    return holder;
  }

  /** An idle connection would not notice that the network has lost it, or that its host is gone. */
  async function confirm(client: pg.Client): Promise<void> {
    try {
      await client.query("select");
    } catch {
      if (holder === client) holder = undefined;
      await client.end();
    }
  }

  // PostgreSQL takes a moment to notice that a killed server has gone.
  for (let attempt = 1; !(await acquire()); attempt++) {
    if (attempt === 10) {
      throw new OperatorError(
        `Another Panelgate server is using this database${isShared ? " without Redis" : ""}: stop it first, or set PANELGATE_REDIS_URL on every node.`,
      );
    }
    await sleep(100);
  }
  lifecycle.onStop(() => holder?.end());
  const isOnly = !isShared || (await succeeds(holder as pg.Client, IS_ONLY_HOLDER));
  // The lock goes with its connection when the database restarts.
  lifecycle.every(SECOND, "Taking the node lock", () =>
    holder ? confirm(holder) : acquire().catch(() => false),
  );
  return isOnly;
}

/** Runs a step of a start while no other node runs one. `work` is not part of the lock's transaction. */
export function takingTurns<Result>(db: Db, work: () => Promise<Result>): Promise<Result> {
  return db.transaction().execute(async (transaction) => {
    await sql`select pg_advisory_xact_lock(hashtext('panelgate start'), hashtext(current_schema()))`.execute(
      transaction,
    );
    return work();
  });
}
