import { type Selectable, sql } from "kysely";
import type { Db } from "../db/database.js";
import type { Tables } from "../db/tables.js";
import { DEFAULT_PAGE_SIZE, type Page, type Paging, readWindow, toPage } from "./paging.js";
import type { AnyDb } from "./queries.js";
import type { Condition } from "./resource.js";
import { measure, rowsOn, type ShelfQuery } from "./shelves.js";

type HistoryTable = {
  [Name in keyof Tables]: Tables[Name] extends { seq: unknown } ? Name : never;
}[keyof Tables];

/** A list of what happened, in a table that is no resource. */
interface History<Table> {
  readonly table: Table;
  /** A column that has a unique index. */
  readonly key: "id" | "seq";
  /** The rows that the caller sees and asks for. */
  readonly where: Condition;
  /** The shelves that have exactly those. Without any, the rows are searched for and counted. */
  readonly shelves: ShelfQuery | undefined;
}

/** Newest first, and always paged. */
export async function readHistory<Table extends HistoryTable>(
  unfiltered: Db,
  { table, key, where, shelves }: History<Table>,
  paging: Paging,
): Promise<Page<Selectable<Tables[Table]>>> {
  const db = unfiltered as unknown as AnyDb;
  const window = readWindow(paging, /^(\d{1,18})$/, DEFAULT_PAGE_SIZE);
  const { limit, offset, position } = window;
  const all = db.selectFrom(table as string).where(where);
  const measured = shelves && (await measure(unfiltered, shelves));
  const { total } =
    measured ?? (await all.select(sql<number>`count(*)`.as("total")).executeTakeFirstOrThrow());
  const source = measured
    ? db.selectFrom(rowsOn(measured, { table, key, way: "newestFirst" }, window)).where(where)
    : all
        .where(position ? sql<boolean>`seq < ${position[0]}` : sql.lit(true))
        .limit(limit + 1)
        .offset(offset);
  const rows = await source.selectAll().orderBy("seq", "desc").execute();
  return toPage(rows, limit, total, ({ seq }) => String(seq)) as Page<never>;
}
