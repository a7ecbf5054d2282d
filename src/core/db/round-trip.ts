import { createRequire } from "node:module";
import type { CompiledQuery } from "kysely";
import pg from "pg";
import { codeOf } from "../../support/errors.js";
import { readPostgresTime } from "../../support/iso-time.js";
import {
  type Column,
  outdateAll,
  type Prepared,
  type Shape,
  statementsOn,
  withColumnsNamed,
} from "./prepared.js";

type Value = string | Buffer | null;
type Row = Record<string, unknown>;

// pg has no types for it.
const { prepareValue } = createRequire(import.meta.url)("pg/lib/utils.js") as {
  prepareValue(value: unknown): Value;
};

/** A statement with its values as they travel. */
export interface Bound {
  readonly text: string;
  readonly values: Value[];
}

export const bind = ({ sql, parameters }: CompiledQuery): Bound => ({
  text: sql,
  values: parameters.map((value) => prepareValue(value)),
});

export interface Answers {
  /** The rows of each statement, up to one that failed. Those after it have not run. */
  readonly results: Row[][];
  readonly error?: Error;
}

/** A column of a prepared statement has changed its type, has gone, or now shares its name. */
const OUTDATED = /^(0A000|42703|42702)$/;

/** With the code by which a caller is told to try again. */
export class Outdated extends Error {
  readonly code = "55000";
}

function parserOf(client: pg.ClientBase, type: number): Column["parse"] {
  const parse = client.getTypeParser(type);
  return type === pg.types.builtins.TIMESTAMPTZ ? (text) => readPostgresTime(text) ?? parse(text) : parse;
}

const emptyRowOf = (columns: readonly Column[]): Row =>
  Object.fromEntries(columns.map(({ name }) => [name, null]));

/** What pg's client hands the server's messages to, as it does for a cursor. */
class RoundTrip implements pg.Submittable {
  private readonly results: Row[][] = [];
  private readonly sent: { prepared: Prepared; isNamed: boolean; isNew: boolean }[] = [];
  private rows: Row[] = [];

  constructor(
    private readonly client: pg.ClientBase,
    private readonly statements: readonly Bound[],
    private readonly end: (answers: Answers) => void,
  ) {}

  submit(connection: pg.Connection): void {
    connection.stream.cork();
    const find = statementsOn(connection);
    for (const { text, values } of this.statements) {
      const prepared = find(text);
      const isNew = !prepared.isParsed;
      const named = isNew ? withColumnsNamed(text, prepared) : undefined;
      if (named) {
        // After a failure it is not known whether the server has it.
        connection.close({ type: "S", name: prepared.name }, true);
        prepared.isParsed = true;
      }
      const name = prepared.isParsed ? prepared.name : "";
      if (isNew) connection.parse({ name, text: named ?? text, types: [] }, true);
      connection.bind({ statement: name, values }, true);
      if (isNew) connection.describe({ type: "P" }, true);
      connection.execute(null, true);
      this.sent.push({ prepared, isNamed: prepared.isParsed, isNew });
    }
    connection.sync();
    connection.stream.uncork();
  }

  private get current(): Prepared {
    return this.sent[this.results.length]?.prepared as Prepared;
  }

  handleRowDescription({ fields }: { fields: pg.FieldDef[] }): void {
    const columns = fields.map(({ name, dataTypeID }) => ({
      name,
      parse: parserOf(this.client, dataTypeID),
    }));
    this.current.shape = { columns, emptyRow: emptyRowOf(columns) };
  }

  handleDataRow({ fields }: { fields: (string | null)[] }): void {
    const { columns, emptyRow } = this.current.shape as Shape;
    const row = { ...emptyRow };
    for (let index = 0; index < columns.length; index++) {
      const { name, parse } = columns[index] as Column;
      const text = fields[index] as string | null;
      row[name] = text === null ? null : parse(text);
    }
    this.rows.push(row);
  }

  handleCommandComplete(): void {
    this.current.shape ??= { columns: [], emptyRow: {} };
    this.results.push(this.rows);
    this.rows = [];
  }

  handleError(error: Error): void {
    const unfinished = this.sent.slice(this.results.length);
    for (const { prepared, isNew } of unfinished) if (isNew) prepared.isParsed = false;
    const isOutdated = unfinished[0]?.isNamed && OUTDATED.test(codeOf(error) ?? "");
    if (isOutdated) outdateAll();
    this.end({
      results: this.results,
      error: isOutdated ? new Outdated("A migration has changed the table", { cause: error }) : error,
    });
  }

  handleReadyForQuery(): void {
    this.end({ results: this.results });
  }
}

/** Sends statements in one write, and has their answers in one read. Outside a transaction they must only read. */
export const roundTrip = (client: pg.ClientBase, statements: readonly Bound[]): Promise<Answers> =>
  new Promise((resolve) => client.query(new RoundTrip(client, statements, resolve)));
