import { type Expression, isExpression, type Kysely, type SelectQueryBuilder, sql } from "kysely";
import type { PlainRecord } from "../../contract/read-request.js";
import type { Db } from "../db/database.js";
import { type BoundViewer, boundViewerOf } from "./bound.js";
import type { Caller } from "./caller.js";
import type { Condition, Resource, Viewer } from "./resource.js";

/** Kysely cannot type a query over a table that is a type parameter. The `Reader` interface does. */
export type AnyDb = Kysely<Record<string, PlainRecord>>;
export type AnyQuery = SelectQueryBuilder<Record<string, PlainRecord>, string, object>;

/** Who asks, when, and on which connection. */
export interface Asker {
  readonly caller: Caller;
  readonly now: Date;
  readonly unfiltered: Db;
}

/** All that a query is built from. It has no caller, so that a statement cannot keep one's id for the next. */
export interface View extends Viewer {
  readonly db: AnyDb;
  readonly now: Expression<Date>;
}

export const viewOf = ({ caller: { account, environment, key }, now, unfiltered }: Asker): View => ({
  db: unfiltered as unknown as AnyDb,
  role: account.role,
  environment,
  accountId: sql.val(account.id),
  lineage: sql.val(account.lineage),
  binding: boundViewerOf(key?.binding),
  now: sql.val(now),
});

/** The one place that decides what a caller sees. For `few` rows it looks up each one's owner, and joins nothing. */
export function visibleTo(viewer: Viewer, resource: Resource, rows?: "few"): Condition {
  const { table, ownerColumn = "user_id" } = resource;
  const isBeneath = sql<boolean>`lineage @> array[${viewer.accountId}::uuid]`;
  const owner = sql.ref(`${table}.${ownerColumn}`);
  const isOwnerBeneath =
    rows === "few"
      ? sql<boolean>`(select ${isBeneath} from accounts where id = ${owner})`
      : sql<boolean>`${owner} in (select id from accounts where ${isBeneath})`;
  // An account answers for itself, since a subquery would not find one that is being inserted.
  const hasOwnerBeneath = table === "accounts" ? isBeneath : isOwnerBeneath;
  const owned = viewer.role === "ROOT" ? sql<boolean>`true` : hasOwnerBeneath;
  const inEnvironment = sql<boolean>`${sql.ref(`${table}.environment`)} = ${viewer.environment}`;
  const toOwner = resource.visible?.({ owned, inEnvironment }, viewer) ?? sql`${owned} and ${inEnvironment}`;
  if (!viewer.binding) return sql`(${toOwner})`;
  return sql`((${toOwner}) and (${resource.bound?.where(viewer.binding, viewer.accountId) ?? sql`false`}))`;
}

export function computedFields(
  resource: Resource,
  now: Expression<Date>,
  binding?: BoundViewer,
): ReturnType<ReturnType<typeof sql>["as"]>[] {
  return Object.entries(resource.computed?.(now, binding) ?? {}).map(([name, value]) =>
    sql`(${value})`.as(name),
  );
}

export function from(view: View, resource: Resource, filter: object = {}): AnyQuery {
  const query = view.db.selectFrom(resource.table as string).where(visibleTo(view, resource));
  if (isExpression(filter)) return query.where(sql<boolean>`(${filter})`);
  const given = Object.entries(filter).filter(([, value]) => value !== undefined);
  return given.reduce(
    (narrowed, [name, value]) => narrowed.where(name, value === null ? "is" : "=", value),
    query,
  );
}

export const selectRows = (view: View, resource: Resource, filter?: object): AnyQuery =>
  from(view, resource, filter)
    .selectAll()
    .select(computedFields(resource, view.now, view.binding));

/** Oldest first. */
export const selectInOrder = (view: View, resource: Resource, filter?: object): AnyQuery =>
  selectRows(view, resource, filter).orderBy("created_at").orderBy("id");

export const isNarrowing = (filter: object = {}): boolean =>
  isExpression(filter) || Object.values(filter).some((value) => value !== undefined);
