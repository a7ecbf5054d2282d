import type { Generated } from "kysely";
import { sql } from "kysely";
import { SECOND } from "../../support/time.js";
import type { Db } from "../db/database.js";

declare module "../db/tables.js" {
  interface Tables {
    jobs: {
      id: Generated<number>;
      queue: string;
      key: string | null;
      payload: object;
      shares: Generated<string[]>;
      run_at: Date;
      attempts: Generated<number>;
      leased_until: Date | null;
    };
    recurring_tasks: { name: string; next_at: Date };
  }
}

/** A job whose node died is run again after this long. Leases go by the database's clock. */
export const LEASE = 9 * SECOND;

export interface JobRow {
  readonly id: number;
  readonly queue: string;
  readonly key: string | null;
  readonly payload: object;
  readonly attempts: number;
  /** Whose turn it takes, as `sharesOf` names them. Empty in a queue that goes by age alone. */
  readonly shares: readonly string[];
}

export interface Preference {
  /** The shares that have had a turn, the latest last. Any other goes before them. */
  readonly served: readonly string[];
  /** The families that must wait. */
  readonly barred: readonly string[];
}

/** An administrator, a reseller, a customer, and the account's own. */
const LEVELS = [1, 2, 3, 4];

const leaseEnd = sql<Date>`now() + ${LEASE} * interval '1 millisecond'`;
const isDue = (now: number) =>
  sql<boolean>`run_at <= ${new Date(now)} and coalesce(leased_until < now(), true)`;

export async function queuesWithWork(db: Db, now: number): Promise<string[]> {
  const rows = await db.selectFrom("jobs").select("queue").distinct().where(isDue(now)).execute();
  return rows.map(({ queue }) => queue);
}

/** Leases the queue's next job, and drops the due ones with its key, whose work it will cover. */
export function claim(
  db: Db,
  queue: string,
  now: number,
  { served, barred }: Preference,
): Promise<JobRow | undefined> {
  const byTurn = LEVELS.map(
    (level) => sql`array_position(${served}::text[], shares[${sql.lit(level)}]) nulls first`,
  );
  const order = sql.join([...(served.length > 0 ? byTurn : []), sql`run_at, id`]);
  return db.transaction().execute(async (transaction) => {
    // Claims take turns, so that two nodes never run two jobs with one key.
    await sql`select pg_advisory_xact_lock(hashtextextended(${`jobs ${queue}`}, 0))`.execute(transaction);
    const { rows } = await sql<JobRow>`
      update jobs set attempts = attempts + 1, leased_until = ${leaseEnd}
      where id = (
        select id from jobs as waiting where queue = ${queue} and ${isDue(now)} and not exists (
          select from jobs where queue = waiting.queue and key = waiting.key and leased_until >= now()
        ) and coalesce(shares[1], '') <> all(${barred}::text[]) order by ${order} limit 1
      ) returning id, queue, key, payload, attempts, shares
    `.execute(transaction);
    const [job] = rows;
    if (job?.key) {
      await transaction
        .deleteFrom("jobs")
        .where("queue", "=", queue)
        .where("key", "=", job.key)
        .where(isDue(now))
        .execute();
    }
    return job;
  });
}

export function renew(db: Db, ids: readonly number[]): Promise<unknown> {
  return db
    .updateTable("jobs")
    .set({ leased_until: leaseEnd })
    .where("id", "in", ids)
    .where("leased_until", "is not", null)
    .execute();
}

export function remove(db: Db, { id }: JobRow): Promise<unknown> {
  return db.deleteFrom("jobs").where("id", "=", id).execute();
}

export function putBack(db: Db, { id }: JobRow, runAt: number, attempts: number): Promise<unknown> {
  return db
    .updateTable("jobs")
    .set({ run_at: new Date(runAt), attempts, leased_until: null })
    .where("id", "=", id)
    .execute();
}

/** Whether this node has won the turn to run a recurring task. */
export async function takeTurn(db: Db, name: string, now: number, interval: number): Promise<boolean> {
  const next_at = new Date(now + interval);
  const { numInsertedOrUpdatedRows } = await db
    .insertInto("recurring_tasks")
    .values({ name, next_at })
    .onConflict((conflict) =>
      conflict.column("name").doUpdateSet({ next_at }).where("recurring_tasks.next_at", "<=", new Date(now)),
    )
    .executeTakeFirstOrThrow();
  return numInsertedOrUpdatedRows === 1n;
}
