import { type Compilable, sql } from "kysely";
import type { PlainRecord } from "../../contract/read-request.js";
import { memoize } from "../../support/memoize.js";
import { defineStatement, type Slots, type Statement, slotsFor } from "../db/statement.js";
import { type Asker, computedFields, selectInOrder, selectRows, type View, visibleTo } from "./queries.js";
import { notFound, type Resource, type Viewer } from "./resource.js";

type Build = (view: View, slots: Slots<PlainRecord>) => Compilable;
type RowStatement = Statement<PlainRecord, PlainRecord>;

/** For each resource. An update has a shape for each set of columns, and a list one for each caller. */
const MAX_SHAPES = 500;
const statementsOf = memoize((_: Resource) => new Map<string, RowStatement>());

function statementFor(role: Viewer["role"], environment: Viewer["environment"], build: Build): RowStatement {
  return defineStatement((db, slots) => {
    const { $accountId: accountId, $lineage: lineage, $now: now } = slots;
    return build({ db: db as unknown, role, environment, accountId, lineage, now } as View, slots);
  });
}

/** `build` runs once for each shape, role and environment, so `shape` must name all else that it depends on. */
function run(
  { caller, now, unfiltered }: Asker,
  resource: Resource,
  { shape, values, way = "run" }: { shape: string; values?: PlainRecord; way?: "run" | "lookUp" },
  build: Build,
): Promise<PlainRecord[]> {
  const { account, environment } = caller;
  const statements = statementsOf(resource);
  const name = `${account.role} ${environment} ${shape}`;
  let statement = statements.get(name);
  if (!statement) {
    if (statements.size >= MAX_SHAPES) statements.clear();
    statement = statementFor(account.role, environment, build);
    statements.set(name, statement);
  }
  return statement[way](unfiltered, {
    $accountId: account.id,
    $lineage: account.lineage,
    $now: now,
    ...values,
  });
}

async function found(rows: Promise<PlainRecord[]>, resource: Resource, id: string): Promise<PlainRecord> {
  const [row] = await rows;
  if (!row) throw notFound(resource, id);
  return row;
}

const columnsIn = (values: PlainRecord): string[] =>
  Object.keys(values).filter((name) => values[name] !== undefined);

export function getRow(asker: Asker, resource: Resource, $id: string): Promise<PlainRecord> {
  const rows = run(asker, resource, { shape: "get", values: { $id }, way: "lookUp" }, (view, slots) =>
    selectRows(view, resource, { id: slots.$id }),
  );
  return found(rows, resource, $id);
}

export function lockRow(asker: Asker, resource: Resource, $id: string): Promise<PlainRecord> {
  const rows = run(asker, resource, { shape: "lock", values: { $id } }, (view, slots) =>
    selectRows(view, resource, { id: slots.$id }).forNoKeyUpdate(),
  );
  return found(rows, resource, $id);
}

/** The caller's id is in the text, so that each tenant has a plan for its own size. */
export function allRows(asker: Asker, resource: Resource): Promise<PlainRecord[]> {
  const { id } = asker.caller.account;
  return run(asker, resource, { shape: `all of ${id}` }, (view) =>
    selectInOrder({ ...view, accountId: sql.lit(id) }, resource),
  );
}

/** A row put under a stranger's account is a 404, which rolls it back. */
export async function insertRow(asker: Asker, resource: Resource, values: PlainRecord): Promise<PlainRecord> {
  const columns = columnsIn(values);
  const rows = await run(asker, resource, { shape: `insert ${columns}`, values }, (view, slots) =>
    view.db
      .insertInto(resource.table as string)
      .values(slotsFor(columns, slots))
      .returningAll()
      .returning(computedFields(resource, view.now))
      .returning(sql`${visibleTo(view, resource)}`.as("is_visible")),
  );
  const { is_visible, ...row } = rows[0] as PlainRecord;
  if (!is_visible) throw notFound(resource, row.id as string);
  return row;
}

/** The row must have been locked, which is what checks that the caller sees it. */
export function updateRow(
  asker: Asker,
  resource: Resource,
  $id: string,
  values: PlainRecord,
): Promise<PlainRecord> {
  const columns = columnsIn(values);
  const rows = run(
    asker,
    resource,
    { shape: `update ${columns}`, values: { ...values, $id } },
    (view, slots) =>
      view.db
        .updateTable(resource.table as string)
        .set(slotsFor(columns, slots))
        .where("id", "=", slots.$id)
        .returningAll()
        .returning(computedFields(resource, view.now)),
  );
  return found(rows, resource, $id);
}

/** As for `updateRow`, the row must have been locked. */
export function deleteRow(asker: Asker, resource: Resource, $id: string): Promise<unknown> {
  return run(asker, resource, { shape: "delete", values: { $id } }, (view, slots) =>
    view.db.deleteFrom(resource.table as string).where("id", "=", slots.$id),
  );
}
