import type { Expression, Selectable } from "kysely";
import type { Db } from "../db/database.js";
import type { Tables } from "../db/tables.js";
import type { Caller } from "./caller.js";
import { type Page, type Paging, readWindow, WHOLE } from "./paging.js";
import { from, isNarrowing, selectInOrder, viewOf } from "./queries.js";
import type { Condition, Resource, ResourceTable, Row } from "./resource.js";
import { countRows, POSITION, readPage } from "./resource-pages.js";
import { allRows, getRow } from "./row-statements.js";

/** Columns that must have these values, of which undefined ones are skipped; or any condition. */
export type Filter<Table extends ResourceTable> = Partial<Selectable<Tables[Table]>> | Condition;

/** Reads for one caller. Every query is narrowed to that caller's accounts and environment. */
export interface Reader {
  readonly caller: Caller;
  readonly now: Date;
  /** For what must look past the caller, such as whether a name is free. Each use needs a reason. */
  readonly unfiltered: Db;
  /** Fails with 404 for a row that is absent or not the caller's. */
  get<T extends ResourceTable, C extends object>(resource: Resource<T, C>, id: string): Promise<Row<T, C>>;
  /** Oldest first. */
  all<T extends ResourceTable, C extends object>(
    resource: Resource<T, C>,
    filter?: Filter<T>,
  ): Promise<Row<T, C>[]>;
  count<T extends ResourceTable>(resource: Resource<T>, filter?: Filter<T>): Promise<number>;
  /** Oldest first, and whole unless the caller sent a limit. */
  list<T extends ResourceTable, C extends object>(
    resource: Resource<T, C>,
    paging: Paging,
    filter?: Filter<T>,
  ): Promise<Page<Row<T, C>>>;
  /** A subquery for the ids of the visible rows, to narrow a table that hangs off the resource. */
  idsOf<T extends ResourceTable>(resource: Resource<T>, filter?: Filter<T>): Expression<string>;
}

export function createReader(db: Db, caller: Caller, now: Date): Reader {
  const reader: Reader = {
    caller,
    now,
    unfiltered: db,
    get: (resource, id) => getRow(reader, resource, id) as Promise<never>,
    all: (resource, filter) =>
      (isNarrowing(filter)
        ? selectInOrder(viewOf(reader), resource, filter).execute()
        : allRows(reader, resource)) as Promise<never[]>,
    count: (resource, filter) => countRows(reader, resource, filter),
    async list(resource, paging, filter) {
      const window = readWindow(paging, POSITION, WHOLE);
      if (window.limit < WHOLE || window.offset > 0 || window.position)
        return readPage(reader, resource, window, filter) as Promise<Page<never>>;
      const rows = await reader.all(resource, filter);
      return { rows, total: rows.length };
    },
    idsOf: (resource, filter) => from(viewOf(reader), resource, filter).select("id") as Expression<never>,
  };
  return reader;
}
