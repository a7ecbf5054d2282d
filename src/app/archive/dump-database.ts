import type pg from "pg";
import copyStreams from "pg-copy-streams";
import type { Entry } from "../../homes/tar/entry.js";
import { type Layout, quoted, readLayout, readTables, SESSION_SETTINGS } from "./database-layout.js";
import { entryOf } from "./format.js";

/** A tar entry states its length first, so a table travels in parts. */
const PART_BYTES = 4 * 1024 * 1024;

/** Fixes the moment that `dumpTables` shows. Writers are not held up. */
export async function beginSnapshot(client: pg.Client): Promise<Layout> {
  await client.query(SESSION_SETTINGS);
  const names = Object.keys(await readTables(client));
  await client.query("begin isolation level repeatable read, read only");
  // Before the first query, so that nothing in the snapshot can be dropped.
  await client.query(`lock table ${quoted(...names)} in access share mode`);
  return readLayout(client);
}

async function* partsOf(rows: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of rows) {
    chunks.push(chunk);
    size += chunk.length;
    if (size < PART_BYTES) continue;
    yield Buffer.concat(chunks.splice(0));
    size = 0;
  }
  if (size > 0) yield Buffer.concat(chunks);
}

/** The rows in COPY's text format, which any PostgreSQL reads on any machine. Ends the snapshot. */
export async function* dumpTables(client: pg.Client, { tables }: Layout): AsyncGenerator<Entry> {
  for (const [table, columns] of Object.entries(tables)) {
    const copy = copyStreams.to(`copy (select ${quoted(...columns)} from ${quoted(table)}) to stdout`);
    let number = 0;
    for await (const part of partsOf(client.query(copy))) {
      yield entryOf(`database/${table}/${String(++number).padStart(6, "0")}`, part);
    }
  }
  await client.query("commit");
}
