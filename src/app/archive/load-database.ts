import { once } from "node:events";
import type { Writable } from "node:stream";
import { finished } from "node:stream/promises";
import type pg from "pg";
import copyStreams from "pg-copy-streams";
import { MIGRATIONS } from "../../core/db/migrations/index.js";
import type { Entry } from "../../homes/tar/entry.js";
import { IN_SCHEMA, type Layout, MIGRATIONS_TABLE, quoted, SESSION_SETTINGS } from "./database-layout.js";

export interface DatabaseLoader {
  /** Takes the entries under database/, in their order. */
  add(entry: Entry): Promise<void>;
  /** Checks every reference between rows. Nothing is visible before this. */
  commit(): Promise<void>;
}

const FOREIGN_KEYS = `
  select conrelid::regclass::text as owner, quote_ident(conname) as name, pg_get_constraintdef(oid) as definition
  from pg_constraint where contype = 'f' and conparentid = 0 and connamespace = current_schema()::regnamespace`;

export async function hasTables(client: pg.Client): Promise<boolean> {
  return (await client.query(`select from pg_class where ${IN_SCHEMA} limit 1`)).rows.length > 0;
}

/** Builds the schema as it was at the backup. It needs no more than a database's owner may do. */
export async function beginLoading(client: pg.Client, layout: Layout): Promise<DatabaseLoader> {
  const tables = Object.keys(layout.tables);
  async function runAll(statements: readonly string[]): Promise<void> {
    for (const statement of statements) await client.query(statement);
  }

  await runAll([
    SESSION_SETTINGS,
    "begin",
    `create table ${MIGRATIONS_TABLE} (name varchar(255) primary key, timestamp varchar(255) not null)`,
    ...layout.migrations.map((name) => MIGRATIONS[name] as string),
    // The migrations have made some of them.
    ...layout.partitions.map(
      ({ name, parent, bounds }) =>
        `create table if not exists ${quoted(name)} partition of ${quoted(parent)} ${bounds}`,
    ),
  ]);
  const foreignKeys = (await client.query(FOREIGN_KEYS)).rows;
  await runAll([
    ...foreignKeys.map(({ owner, name }) => `alter table ${owner} drop constraint ${name}`),
    ...tables.map((table) => `alter table ${quoted(table)} disable trigger user`),
    // Rows that a migration inserts are in the backup too.
    `truncate ${quoted(...tables)}`,
  ]);

  let copying: { table: string; sink: Writable; ended: Promise<void> } | undefined;
  async function endTable(): Promise<void> {
    copying?.sink.end();
    await copying?.ended;
  }

  return {
    async add({ path, content }) {
      const table = path.split("/")[1] as string;
      if (copying?.table !== table) {
        await endTable();
        const columns = quoted(...(layout.tables[table] ?? []));
        const sink = client.query(copyStreams.from(`copy ${quoted(table)} (${columns}) from stdin`));
        copying = { table, sink, ended: finished(sink) };
        copying.ended.catch(() => {});
      }
      const { sink, ended } = copying;
      for await (const chunk of content) {
        if (!sink.write(chunk)) await Promise.race([once(sink, "drain"), ended]);
      }
    },
    async commit() {
      await endTable();
      for (const { name, value } of layout.sequences)
        await client.query("select setval($1, $2)", [quoted(name), value]);
      await runAll([
        ...tables.map((table) => `alter table ${quoted(table)} enable trigger user`),
        ...foreignKeys.map(
          ({ owner, name, definition }) => `alter table ${owner} add constraint ${name} ${definition}`,
        ),
        `analyze ${quoted(...tables)}`,
        "commit",
      ]);
    },
  };
}
