import { type Compilable, type CompiledQuery, type Expression, type Kysely, sql } from "kysely";
import type { Tables } from "./tables.js";

type Db = Kysely<Tables>;

/** Stands for each of a statement's values while its query is built. */
export type Slots<Values> = { readonly [Name in keyof Values]-?: Expression<Values[Name]> };

/**
 * A query that is built and compiled once, and prepared on each connection. PostgreSQL may then keep one plan for
 * all values, so a value that the best plan depends on, such as the tenant of a list, must not be in a slot.
 * One that returns rows is prepared inside a `with`, so it cannot have a `with` of its own that writes.
 */
export interface Statement<Values, Row> {
  run(db: Db, values: Values): Promise<Row[]>;
  /** For a read by a key. Outside a transaction it shares a round trip with others of the same moment. */
  lookUp(db: Db, values: Values): Promise<Row[]>;
  /** In a transaction it travels with the next query, and its failure is reported as that query's. */
  queue(db: Db, values: Values): Promise<unknown>;
}

export type Way = keyof Statement<object, unknown>;

/** How the driver tells a statement from any other query. */
export interface StatementQuery extends CompiledQuery {
  readonly way?: Way;
}

class Slot {
  constructor(readonly name: string) {}
}

const SLOTS = new Proxy({}, { get: (_, name: string) => sql.val(new Slot(name)) });

/** The values of an insert or an update, for columns whose slots have their names. */
export function slotsFor<Values, Name extends keyof Values>(
  columns: readonly Name[],
  slots: Slots<Values>,
): Pick<Slots<Values>, Name> {
  return Object.fromEntries(columns.map((name) => [name, slots[name]])) as Pick<Slots<Values>, Name>;
}

export function defineStatement<Values extends object, Row = unknown>(
  build: (db: Db, slots: Slots<Values>) => Compilable,
): Statement<Values, Row> {
  let compiled: CompiledQuery | undefined;

  async function execute(db: Db, values: Values, way: Way): Promise<Row[]> {
    compiled ??= build(db, SLOTS as Slots<Values>).compile();
    const parameters = compiled.parameters.map((each) =>
      each instanceof Slot ? values[each.name as keyof Values] : each,
    );
    const { sql, query, queryId } = compiled;
    const filled: StatementQuery = { sql, query, queryId, parameters, way };
    return (await db.getExecutor().executeQuery<Row>(filled)).rows;
  }

  return {
    run: (db, values) => execute(db, values, "run"),
    lookUp: (db, values) => execute(db, values, "lookUp"),
    queue: (db, values) => execute(db, values, "queue"),
  };
}
