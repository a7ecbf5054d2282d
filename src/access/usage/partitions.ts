import { sql } from "kysely";
import { type Db, LOCK_NOT_AVAILABLE } from "../../core/db/database.js";
import { codeOf } from "../../support/errors.js";
import { DAY, floorTo } from "../../support/time.js";

export const partitionFor = (day: number): string =>
  `request_logs_${new Date(day).toISOString().slice(0, 10).replaceAll("-", "")}`;

/** Makes the partition for a UTC day. */
export async function createPartition(db: Db, day: number): Promise<void> {
  const [from, to] = [day, day + DAY].map((time) => sql.lit(new Date(time).toISOString()));
  await db.transaction().execute(async (transaction) => {
    // "If not exists" alone fails when two nodes ask at once, as they do at midnight.
    await sql`select pg_advisory_xact_lock(hashtextextended('request log partitions', 0))`.execute(
      transaction,
    );
    const name = partitionFor(day);
    if ((await sql`select where to_regclass(${name}) is not null`.execute(transaction)).rows.length > 0)
      return;
    // Made apart and then attached, which does not wait for readers such as a running backup.
    await sql`create table ${sql.table(name)} (like request_logs including defaults)`.execute(transaction);
    await sql`
      alter table request_logs attach partition ${sql.table(name)} for values from (${from}) to (${to})
    `.execute(transaction);
  });
}

/** The start of the oldest day that is kept. */
export const retainedSince = (now: number, retentionDays: number): number =>
  floorTo(now - retentionDays * DAY, DAY);

/** New logs would queue behind a drop that waits for a running backup, so that is left to the next turn. */
async function dropUnlessRead(db: Db, name: string): Promise<void> {
  try {
    await db.transaction().execute(async (transaction) => {
      await sql`set local lock_timeout = '2s'`.execute(transaction);
      await sql`drop table if exists ${sql.table(name)}`.execute(transaction);
    });
  } catch (error) {
    if (codeOf(error) !== LOCK_NOT_AVAILABLE) throw error;
  }
}

/** Drops the days that lie wholly before `since`, with their roll-ups. */
export async function dropExpired(db: Db, since: number): Promise<void> {
  const { rows } = await sql<{ name: string }>`
    select relname as name from pg_inherits join pg_class on oid = inhrelid
    where inhparent = 'request_logs'::regclass and relname < ${partitionFor(since)}
  `.execute(db);
  for (const { name } of rows) await dropUnlessRead(db, name);
  for (const table of ["usage_outcomes", "usage_totals", "usage_shelves"] as const) {
    await db.deleteFrom(table).where("bucket", "<", new Date(since)).execute();
  }
}
