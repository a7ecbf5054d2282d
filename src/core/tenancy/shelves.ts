// A shelf holds the rows of one list in their order, and knows its size, so that a page costs the same in a table
// of any size. Triggers keep them, in the transaction of each write.
import { type AliasedRawBuilder, type RawBuilder, sql } from "kysely";
import type { PlainRecord } from "../../contract/read-request.js";
import type { Db } from "../db/database.js";
import type { Window } from "./paging.js";

/** The shelves that make up a list, and how many rows they have together. No row is on two of them. */
export interface Shelves {
  readonly ids: readonly string[];
  readonly total: number;
}

/** Selects the ids of shelves. */
export type ShelfQuery = RawBuilder<unknown>;

/** A shelf's id, by the parts of its name. */
export const shelfOf = (...name: readonly unknown[]): RawBuilder<string> =>
  sql`shelf_of(${sql.join(name.map((part) => sql`${part}::text`))})`;

export function together(sizes: readonly { shelf: string; size: number }[]): Shelves {
  const filled = sizes.filter(({ size }) => size > 0);
  return { ids: filled.map(({ shelf }) => shelf), total: filled.reduce((sum, { size }) => sum + size, 0) };
}

export async function measure(db: Db, shelves: ShelfQuery): Promise<Shelves> {
  const query = sql<{ shelf: string; size: number }>`
    select shelf, size_of(shelf) as size from (${shelves}) as shelves (shelf)`;
  return together((await query.execute(db)).rows);
}

/** How a list runs along its shelves. A log's position is its `seq`, and any other is a time and an id. */
const WAYS = {
  oldestFirst: {
    order: sql`position, id`,
    beyond: ([time, id]: readonly string[]) => sql`(position, id) > (${time}::bigint, ${id}::uuid)`,
  },
  newestFirst: {
    order: sql`position desc, id desc`,
    beyond: ([seq]: readonly string[]) => sql`position < ${seq}::bigint`,
  },
};

/**
 * Stands in for a table, with only the window's rows and one more, unordered. The offsets hold the planner to
 * finding each by its `key`, whatever it believes of the conditions that follow.
 */
export function rowsOn(
  { ids }: Shelves,
  list: { table: string; key: "id" | "seq"; way: keyof typeof WAYS },
  { limit, offset, position }: Window,
): AliasedRawBuilder<PlainRecord, string> {
  const { order, beyond } = WAYS[list.way];
  return sql<PlainRecord>`(
    select found.* from (
      select entry.* from unnest(${ids}::uuid[]) as wanted, lateral (
        select position, id from shelf_entries where shelf = wanted and ${position ? beyond(position) : sql`true`}
        order by ${order} limit ${offset + limit + 1}
      ) as entry order by ${order} limit ${limit + 1} offset ${offset}
    ) as entry, lateral (
      select * from ${sql.table(list.table)}
      where ${list.key === "id" ? sql`id = entry.id` : sql`seq = entry.position`} offset 0
    ) as found offset 0
  )`.as(list.table);
}

/** Takes the changes into the sizes. A reader adds up both, so it is exact before and after. */
export async function foldSizes(db: Db): Promise<void> {
  if ((await sql`select from shelf_changes limit 1`.execute(db)).rows.length === 0) return;
  await db.transaction().execute(async (transaction) => {
    // Nodes take turns. A commit that a crash loses leaves the changes as they were.
    await sql`select pg_advisory_xact_lock(hashtextextended('shelf sizes', 0)),
      set_config('synchronous_commit', 'off', true)`.execute(transaction);
    const { rows } = await sql<{ shelf: string }>`
      with taken as (delete from shelf_changes returning *), folded as (
        insert into shelf_sizes as stored select shelf, sum(change) from taken group by shelf
        on conflict (shelf) do update set size = stored.size + excluded.size returning *
      ) select shelf from folded where size = 0`.execute(transaction);
    await sql`delete from shelf_sizes where shelf = any(${rows.map(({ shelf }) => shelf)})`.execute(
      transaction,
    );
  });
}
