import {
  type Expression,
  isExpression,
  type Kysely,
  type Selectable,
  type SelectQueryBuilder,
  sql,
} from "kysely";
import { ApiError } from "../../contract/api-error.js";
import type { PlainRecord } from "../../contract/read-request.js";
import type { Db } from "../db/database.js";
import type { Tables } from "../db/tables.js";
import type { Caller } from "./caller.js";
import { type Page, type Paging, readCursor, toPage } from "./paging.js";
import { type Condition, labelOf, type Resource, type ResourceTable, type Row } from "./resource.js";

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

/** Kysely cannot type a query over a table that is a type parameter. The `Reader` interface does. */
export type AnyDb = Kysely<Record<string, PlainRecord>>;
type AnyQuery = SelectQueryBuilder<Record<string, PlainRecord>, string, object>;

const POSITION = /^(\d{1,17}) ([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})$/;
const createdMicros = sql`(extract(epoch from created_at) * 1000000)::bigint`;

/** The one place that decides what a caller sees. */
function visibleTo(caller: Caller, resource: Resource): Condition {
  const { id, role } = caller.account;
  const owner = sql.ref(`${resource.table}.${resource.ownerColumn ?? "user_id"}`);
  const beneath = sql`select id from accounts where lineage @> array[${id}::uuid]`;
  const owned = role === "ROOT" ? sql<boolean>`true` : sql<boolean>`${owner} in (${beneath})`;
  const inEnvironment = sql<boolean>`${sql.ref(`${resource.table}.environment`)} = ${caller.environment}`;
  return sql`(${resource.visible?.({ owned, inEnvironment }, caller) ?? sql`${owned} and ${inEnvironment}`})`;
}

export function computedFields(resource: Resource, now: Date): ReturnType<ReturnType<typeof sql>["as"]>[] {
  return Object.entries(resource.computed?.(now) ?? {}).map(([name, value]) => sql`(${value})`.as(name));
}

export function notFound(resource: Resource, id: string): ApiError {
  return new ApiError("NOT_FOUND", `No ${labelOf(resource)} has the id ${id}`);
}

function from(db: Db, caller: Caller, resource: Resource, filter: object = {}): AnyQuery {
  const query = (db as unknown as AnyDb)
    .selectFrom(resource.table as string)
    .where(visibleTo(caller, resource));
  if (isExpression(filter)) return query.where(sql<boolean>`(${filter})`);
  const given = Object.entries(filter).filter(([, value]) => value !== undefined);
  return given.reduce(
    (narrowed, [name, value]) => narrowed.where(name, value === null ? "is" : "=", value),
    query,
  );
}

export function selectRows(
  { unfiltered, caller, now }: Reader,
  resource: Resource,
  filter?: object,
): AnyQuery {
  return from(unfiltered, caller, resource, filter).selectAll().select(computedFields(resource, now));
}

export function createReader(db: Db, caller: Caller, now: Date): Reader {
  const inOrder = (resource: Resource, filter?: object): AnyQuery =>
    selectRows(reader, resource, filter).orderBy("created_at").orderBy("id");

  const reader: Reader = {
    caller,
    now,
    unfiltered: db,
    get: (resource, id) =>
      selectRows(reader, resource)
        .where("id", "=", id)
        .executeTakeFirstOrThrow(() => notFound(resource, id)) as Promise<never>,
    all: (resource, filter) => inOrder(resource, filter).execute() as Promise<never[]>,
    async count(resource, filter) {
      const query = from(db, caller, resource, filter).select(sql<number>`count(*)`.as("count"));
      return (await query.executeTakeFirstOrThrow()).count;
    },
    async list(resource, paging, filter) {
      const after = readCursor(paging, POSITION);
      if (paging.limit === undefined && !after) {
        const rows = await reader.all(resource, filter);
        return { rows, total: rows.length };
      }
      const total = await reader.count(resource, filter);
      const limit = paging.limit ?? total;
      const rows = await inOrder(resource, filter)
        .select(sql<string>`${createdMicros} || ' ' || id`.as("position"))
        .where(
          after
            ? sql<boolean>`(${createdMicros}, id) > (${after[0]}::bigint, ${after[1]}::uuid)`
            : sql.lit(true),
        )
        .limit(limit + 1)
        .execute();
      return toPage(rows, limit, total, (row) => row.position) as Page<never>;
    },
    idsOf: (resource, filter) => from(db, caller, resource, filter).select("id") as Expression<never>,
  };
  return reader;
}
