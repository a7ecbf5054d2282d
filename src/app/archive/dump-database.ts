import type pg from "pg";
import copyStreams from "pg-copy-streams";
import type { Entry } from "../../homes/tar/entry.js";
import { type Layout, quoted, readLayout, readTables, SESSION_SETTINGS } from "./database-layout.js";
import { inParts } from "./format.js";

/** Fixes the moment that `dumpTables` shows. Writers are not held up. */
export async function beginSnapshot(client: pg.Client): Promise<Layout> {
  await client.query(SESSION_SETTINGS);
  const names = Object.keys(await readTables(client));
  await client.query("begin isolation level repeatable read, read only");
  // Before the first query, so that nothing in the snapshot can be dropped.
  await client.query(`lock table ${quoted(...names)} in access share mode`);
  return readLayout(client);
}

/** The rows in COPY's text format, which any PostgreSQL reads on any machine. Ends the snapshot. */
export async function* dumpTables(client: pg.Client, { tables }: Layout): AsyncGenerator<Entry> {
  for (const [table, columns] of Object.entries(tables)) {
    const copy = copyStreams.to(`copy (select ${quoted(...columns)} from ${quoted(table)}) to stdout`);
    yield* inParts(`database/${table}`, client.query(copy));
  }
  await client.query("commit");
}
