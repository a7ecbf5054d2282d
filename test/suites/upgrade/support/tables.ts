import { readFileSync } from "node:fs";
import { join } from "node:path";
import { query } from "../../../helpers/database.js";

/** The tables that a release may leave empty, and why. */
const MAY_BE_EMPTY = {
  acme_challenges: "Only while an order is validated",
  restore_journals: "Only while a restore swaps folders",
  mailbox_chores: "Only until the next pass",
  usage_pending: "Only until the next roll-up",
  shelf_changes: "Only until the next fold",
};

/** The tables of a running server's embedded PostgreSQL that have no row, and no reason for that. */
export async function emptyTables(dataDir) {
  const [password, port] = ["password", "port"].map((name) =>
    readFileSync(join(dataDir, "postgres", name), "utf8").trim(),
  );
  const url = `postgres://panelgate:${password}@127.0.0.1:${port}/postgres`;
  const empty = [];
  for (const { name } of await query(
    url,
    "select tablename as name from pg_tables where schemaname = 'public'",
  ))
    if (!(name in MAY_BE_EMPTY) && (await query(url, `select from ${name} limit 1`)).length === 0)
      empty.push(name);
  return empty;
}
