import { isExpression, sql } from "kysely";
import type { PlainRecord } from "../../contract/read-request.js";
import { type Page, toPage, type Window } from "./paging.js";
import { type AnyQuery, type Asker, computedFields, from, type View, viewOf, visibleTo } from "./queries.js";
import { beneath, type Resource, type Scope } from "./resource.js";
import { rowsOn, type Shelves, shelfOf, together } from "./shelves.js";

/** A cursor: the microsecond at which a row was made, and its id. */
export const POSITION = /^(\d{1,17}) ([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})$/;
const createdMicros = sql`(extract(epoch from created_at) * 1000000)::bigint`;

/** Scopes that hold all that the caller asks for, and in each of which it sees every row or none. */
function scopesFor({ caller }: Asker, resource: Resource, filter: object): readonly Scope[] | undefined {
  if (caller.key?.binding || isExpression(filter)) return undefined;
  const given = Object.entries(filter).filter(([, value]) => value !== undefined);
  if (given.length === 0)
    return resource.visible ? resource.scopes?.(caller.account) : beneath(caller.account);
  // A scope has one owner, so only an owner may be asked for beside it.
  const [column, ...more] = given.length === 1 ? given : given.filter(([name]) => name !== "user_id");
  if (resource.visible || more.length > 0 || typeof column?.[1] !== "string") return undefined;
  return [{ name: column[0], id: column[1].toLowerCase() }];
}

/** Of the rows that stand in for the resource's table, those that the caller sees and asks for. */
const allowed = (view: View, resource: Resource, filter: object, rows: ReturnType<typeof rowsOn>): AnyQuery =>
  view.db
    .selectFrom(rows)
    .where(visibleTo(view, resource, "few"))
    .where((where) => where.and(filter as never)) as AnyQuery;

/** The shelves that are exactly this list, if there are such. The first row of each answers for it to `visibleTo`. */
export async function shelvesOf(
  asker: Asker,
  resource: Resource,
  filter: object = {},
): Promise<Shelves | undefined> {
  const scopes = scopesFor(asker, resource, filter);
  if (!scopes) return undefined;
  const { table } = resource;
  const first = sql<PlainRecord>`(select * from ${sql.table(table)} where id = (
    select id from shelf_entries where shelf = candidates.shelf order by position, id limit 1) offset 0)`;
  const isAllowed = allowed(viewOf(asker), resource, filter, first.as(table)).select(sql`true`.as("found"));
  const { rows } = await sql<{ shelf: string; size: number; is_kept: boolean }>`
    select shelf, case when ${isAllowed} then size_of(shelf) else 0 end as size,
      exists (select from shelvings where table_name = ${table} and scope = candidates.name) as is_kept
    from (
      select name, ${shelfOf(table, sql`name`, sql`id`, sql`environment`)} as shelf
      from json_to_recordset(${JSON.stringify(scopes)}) as scopes (name text, id text),
        unnest(array['live', 'test']) as environment
      limit ${2 * scopes.length}
    ) as candidates`.execute(asker.unfiltered);
  return rows.every(({ is_kept }) => is_kept) ? together(rows) : undefined;
}

/** For a list with no shelves, at a cost that grows with it. */
function searchFor(
  view: View,
  resource: Resource,
  filter: object,
  { limit, offset, position }: Window,
): AnyQuery {
  const all = from(view, resource, filter)
    .limit(limit + 1)
    .offset(offset);
  if (!position) return all;
  return all.where(sql<boolean>`(${createdMicros}, id) > (${position[0]}::bigint, ${position[1]}::uuid)`);
}

export async function countRows(asker: Asker, resource: Resource, filter?: object): Promise<number> {
  const query = from(viewOf(asker), resource, filter).select(sql<number>`count(*)`.as("count"));
  return (await query.executeTakeFirstOrThrow()).count;
}

/** Oldest first. */
export async function readPage(
  asker: Asker,
  resource: Resource,
  window: Window,
  filter: object = {},
): Promise<Page<PlainRecord>> {
  const view = viewOf(asker);
  const shelves = await shelvesOf(asker, resource, filter);
  const total = shelves?.total ?? (await countRows(asker, resource, filter));
  const list = { table: resource.table, key: "id", way: "oldestFirst" } as const;
  const source = shelves
    ? allowed(view, resource, filter, rowsOn(shelves, list, window))
    : searchFor(view, resource, filter, window);
  const rows = await source
    .selectAll()
    .select(computedFields(resource, view.now, view.binding))
    .select(sql<string>`${createdMicros} || ' ' || id`.as("position"))
    .orderBy("created_at")
    .orderBy("id")
    .execute();
  return toPage(rows, window.limit, total, (row) => row.position);
}
