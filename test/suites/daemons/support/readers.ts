// The database as a daemon's role sees it.
import { expect, vi } from "vitest";
import { connectTo } from "../../../../src/core/db/connect.js";
import { fixedPortOf } from "../../../../src/core/db/embedded/port.js";
import {
  authoritiesFileOf,
  readerAt,
  storedPassword,
  urlOf,
  viewSchemaOf,
} from "../../../../src/host/back-end/database-reader.js";
import { loadBackEnds } from "../../../../src/host/back-ends.js";

/** Runs statements as the back end's role, and returns the rows of the last. */
export async function asReader(host, backEnd, ...statements) {
  const { databaseUrl, dataDir } = host.settings;
  const url = databaseUrl ?? `postgres://127.0.0.1:${await fixedPortOf(dataDir)}/postgres`;
  const password = storedPassword(host.layout, backEnd);
  const reader = readerAt(url, backEnd, password, authoritiesFileOf(host.layout, backEnd));
  const client = await connectTo(`${urlOf(reader)}&password=${password}`);
  try {
    let rows;
    for (const statement of statements) ({ rows } = await client.query(statement));
    return rows;
  } finally {
    await client.end();
  }
}

const viewsOf = async (backEnd) => Object.keys((await loadBackEnds([backEnd]))[0].views);

/** The server makes the views in its first pass, which may come after it says that it is ready. */
export async function viewsPublished(host, backEnd) {
  const [view] = await viewsOf(backEnd);
  await vi.waitFor(() => asReader(host, backEnd, `select from ${view}`), { timeout: 40_000, interval: 100 });
}

/** Every row of every view of the back end, as text. */
export async function everythingSeenBy(host, backEnd) {
  const selects = (await viewsOf(backEnd)).map((view) => `select t::text as line from ${view} t`);
  return (await asReader(host, backEnd, selects.join(" union all "))).map(({ line }) => line).join("\n");
}

/** Checks that the role can read its views, and can neither read anything else nor write at all. */
export async function expectConfined(host, backEnd) {
  const granted = await asReader(
    host,
    backEnd,
    `select nspname || '.' || relname || ' ' || privilege as line
    from pg_class join pg_namespace on pg_namespace.oid = relnamespace,
      unnest('{select,insert,update,delete,truncate,references,trigger}'::text[]) as privilege
    where nspname not in ('pg_catalog', 'information_schema') and has_table_privilege(pg_class.oid, privilege)`,
  );
  const own = (await viewsOf(backEnd)).map((view) => `${viewSchemaOf(backEnd)}.${view} select`);
  expect(granted.map(({ line }) => line).sort()).toEqual(own.sort());
  for (const statement of [
    "select from public.api_keys",
    "delete from public.domains",
    "create table t ()",
  ]) {
    const attempt = asReader(host, backEnd, "set default_transaction_read_only = off", statement);
    await expect(attempt, statement).rejects.toThrow("permission denied");
  }
}
