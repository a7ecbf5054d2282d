import { type Compilable, sql } from "kysely";
import type { PlainRecord } from "../../contract/read-request.js";
import { memoize } from "../../support/memoize.js";
import { defineStatement, type Slots, type Statement, slotsFor } from "../db/statement.js";
import { assertUnbound, type Caller } from "./caller.js";
import {
  type Asker,
  computedFields,
  selectInOrder,
  selectRows,
  type View,
  viewOf,
  visibleTo,
} from "./queries.js";
import type { Binding } from "./reach.js";
import { labelOf, notFound, type Resource } from "./resource.js";

type Build = (view: View, slots: Slots<PlainRecord>) => Compilable;
type RowStatement = Statement<PlainRecord, PlainRecord>;

/** For each resource. An update has a shape for each set of columns, and a list one for each caller. */
const MAX_SHAPES = 500;
const statementsOf = memoize((_: Resource) => new Map<string, RowStatement>());

function statementFor({ account: { role }, environment, key }: Caller, build: Build): RowStatement {
  const [isBound, hasRecords] = [Boolean(key?.binding), Boolean(key?.binding?.dns_records)];
  return defineStatement((db, slots) => {
    const { $accountId: accountId, $lineage: lineage, $now: now, $domainIds: domainIds } = slots;
    const binding = isBound
      ? { domainIds, dnsRecords: hasRecords ? slots.$dnsRecords : undefined }
      : undefined;
    return build({ db: db as unknown, role, environment, accountId, lineage, binding, now } as View, slots);
  });
}

const kindOf = (binding: Binding | undefined): string =>
  binding ? (binding.dns_records ? "records" : "domains") : "unbound";

/** `build` runs once for each shape, role, environment and kind of binding, so `shape` must name all else that it depends on. */
function run(
  { caller, now, unfiltered }: Asker,
  resource: Resource,
  { shape, values, way = "run" }: { shape: string; values?: PlainRecord; way?: "run" | "lookUp" },
  build: Build,
): Promise<PlainRecord[]> {
  const { account, environment } = caller;
  const binding = caller.key?.binding;
  const statements = statementsOf(resource);
  const name = `${account.role} ${environment} ${kindOf(binding)} ${shape}`;
  let statement = statements.get(name);
  if (!statement) {
    if (statements.size >= MAX_SHAPES) statements.clear();
    statement = statementFor(caller, build);
    statements.set(name, statement);
  }
  return statement[way](unfiltered, {
    $accountId: account.id,
    $lineage: account.lineage,
    $domainIds: binding?.domain_ids,
    $dnsRecords: binding?.dns_records,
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

/** The error rolls the write back. */
function stillVisible(
  { caller }: Asker,
  resource: Resource,
  { is_visible, ...row }: PlainRecord,
): PlainRecord {
  if (is_visible) return row;
  assertUnbound(caller, `write this ${labelOf(resource)}, which it would not see`);
  throw notFound(resource, row.id as string);
}

/** A row put under a stranger's account is a 404. */
export async function insertRow(asker: Asker, resource: Resource, values: PlainRecord): Promise<PlainRecord> {
  const columns = columnsIn(values);
  const rows = await run(asker, resource, { shape: `insert ${columns}`, values }, (view, slots) =>
    view.db
      .insertInto(resource.table as string)
      .values(slotsFor(columns, slots))
      .returningAll()
      .returning(computedFields(resource, view.now, view.binding))
      .returning(sql`${visibleTo(view, resource)}`.as("is_visible")),
  );
  return stillVisible(asker, resource, rows[0] as PlainRecord);
}

/** The row must have been locked, which is what checks that the caller sees it. It cannot leave a binding. */
export async function updateRow(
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
        .returning(computedFields(resource, view.now, view.binding))
        .returning(sql`${view.binding ? visibleTo(view, resource) : sql`true`}`.as("is_visible")),
  );
  return stillVisible(asker, resource, await found(rows, resource, $id));
}

/** Locks the rows that match, and writes the same values to each. */
export async function updateRows(
  asker: Asker,
  resource: Resource,
  filter: object,
  values: PlainRecord,
): Promise<{ row: PlainRecord; before: PlainRecord }[]> {
  const view = viewOf(asker);
  const locked = (await selectRows(view, resource, filter)
    .orderBy("id")
    .forNoKeyUpdate()
    .execute()) as PlainRecord[];
  if (locked.length === 0) return [];
  const befores = new Map(locked.map((row) => [row.id, row]));
  const written = await view.db
    .updateTable(resource.table as string)
    .set(values)
    .where(sql<boolean>`id = any(${[...befores.keys()]}::uuid[])`)
    .returning("id")
    .returning(computedFields(resource, view.now, view.binding))
    .returning(sql`${visibleTo(view, resource)}`.as("is_visible"))
    .execute();
  return (written as PlainRecord[]).map((fresh) => {
    const before = befores.get(fresh.id) as PlainRecord;
    return { before, row: { ...before, ...values, ...stillVisible(asker, resource, fresh) } };
  });
}

/** As for `updateRow`, the row must have been locked. */
export function deleteRow(asker: Asker, resource: Resource, $id: string): Promise<unknown> {
  return run(asker, resource, { shape: "delete", values: { $id } }, (view, slots) =>
    view.db.deleteFrom(resource.table as string).where("id", "=", slots.$id),
  );
}
