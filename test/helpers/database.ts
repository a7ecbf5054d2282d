import { randomBytes } from "node:crypto";
import pg from "pg";
import { inject } from "vitest";

const pools = new Map();

/** A connection is kept for a moment, since tests poll, and opening one costs far more than the query. */
export async function query(url, text, values = []) {
  if (!pools.has(url)) {
    const pool = new pg.Pool({ connectionString: url, idleTimeoutMillis: 500, allowExitOnIdle: true });
    pools.set(
      url,
      pool.on("error", () => {}),
    );
  }
  return (await pools.get(url).query(text, values)).rows;
}

/** Returns the URL of a new, empty database. */
export async function createDatabase() {
  const name = `test_${randomBytes(6).toString("hex")}`;
  await query(inject("postgresUrl"), `create database ${name}`);
  return Object.assign(new URL(inject("postgresUrl")), { pathname: name }).href;
}

/** Every row of every table, as text. */
export async function dump(url) {
  const tables = await query(url, "select tablename from pg_tables where schemaname = 'public' order by 1");
  const selects = tables.map(
    ({ tablename }) => `select '${tablename} ' || t::text as line from ${tablename} t`,
  );
  const rows = selects.length > 0 ? await query(url, `${selects.join(" union all ")} order by 1`) : [];
  return rows.map(({ line }) => line).join("\n");
}
