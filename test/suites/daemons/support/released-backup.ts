import { createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import pg from "pg";
import { readTables } from "../../../../src/app/archive/database-layout.js";
import { entryOf, MANIFEST, packArchive, readArchive, textOf } from "../../../../src/app/archive/format.js";
import { MIGRATIONS } from "../../../../src/core/db/migrations/index.js";
import { createDatabase } from "../../../helpers/database.js";

const migrations = Object.keys(MIGRATIONS).slice(0, 14);

async function releasedSchema() {
  const client = new pg.Client(await createDatabase());
  await client.connect();
  for (const name of migrations) await client.query(MIGRATIONS[name]);
  const { rows } = await client.query("select relname from pg_class");
  const tables = await readTables(client).finally(() => client.end());
  return { tables, relations: rows.map(({ relname }) => relname) };
}

/** Rewrites a backup in format 1: the first release's columns, no stores, and the agent's `sitesFile` for nginx. */
export async function asReleased(from, to, sitesFile) {
  const { tables, relations } = await releasedSchema();
  async function* entries() {
    let present;
    for await (const entry of readArchive(from)) {
      const [top, table] = entry.path.split("/");
      if (top === MANIFEST) {
        const { stores: _, owners: __, database, ...manifest } = JSON.parse(await textOf(entry));
        present = database.tables;
        const sequences = database.sequences.filter(({ name }) => relations.includes(name));
        const layout = {
          ...database,
          migrations,
          sequences,
          tables: { ...tables, panelgate_migrations: present.panelgate_migrations },
        };
        yield entryOf(MANIFEST, Buffer.from(JSON.stringify({ ...manifest, format: 1, database: layout })));
      } else if (top === "database" && (table in tables || table === "panelgate_migrations")) {
        const rows = (await textOf(entry))
          .split("\n")
          .slice(0, -1)
          .map((line) => line.split("\t"));
        const kept = tables[table]
          ? rows.map((row) => tables[table].map((column) => row[present[table].indexOf(column)]))
          : rows.filter(([name]) => migrations.includes(name));
        yield entryOf(entry.path, Buffer.from(kept.map((row) => `${row.join("\t")}\n`).join("")));
      } else if (["data", "site-backups", "hosted-homes", "agent"].includes(top)) {
        yield entry;
        if (entry.path !== "agent") continue;
        yield { ...entry, path: "agent/nginx" };
        yield entryOf("agent/nginx/sites.conf", sitesFile);
      }
    }
  }
  await pipeline(packArchive(entries()), createGzip(), createWriteStream(to));
}
