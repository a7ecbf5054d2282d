import { readFileSync } from "node:fs";
import { sql } from "kysely";
import pg from "pg";
import type { Db } from "../../core/db/database.js";
import type { Host } from "../machine/layout.js";
import type { DatabaseReader, NamedBackEnd } from "./back-end.js";
import { ensureRole } from "./reader-role.js";

export const viewSchemaOf = (backEnd: string): string => `panelgate_${backEnd}`;

/** Setup chooses the password. The server reads it here, and gives it to the role. */
export const passwordFileOf = (host: Host, backEnd: string): string =>
  host.path(`/etc/panelgate/${backEnd}-reader.password`);

export function storedPassword(host: Host, backEnd: string): string | undefined {
  try {
    return /^[0-9a-f]{48}$/m.exec(readFileSync(passwordFileOf(host, backEnd), "utf8"))?.[0];
  } catch {
    return undefined;
  }
}

/** Roles belong to the whole cluster, so the name has the database's in it. */
export function readerAt(databaseUrl: string, backEnd: string, password: string): DatabaseReader {
  const { host, port, database = "postgres" } = new pg.Client(databaseUrl);
  const user = `panelgate_${backEnd}_${database.toLowerCase().replace(/\W/g, "_")}`.slice(0, 63);
  return { host, port, database, user, password };
}

/** Makes the back end's views afresh, and a role that can read them and nothing else. */
export async function publishViews(
  { db, databaseUrl }: { db: Db; databaseUrl: string },
  host: Host,
  { name, views = {} }: NamedBackEnd,
): Promise<void> {
  const password = storedPassword(host, name);
  if (!password) throw new Error(`The back end ${name} is not set up: run panelgate host setup`);
  const reader = readerAt(databaseUrl, name, password);
  await ensureRole(db, reader, viewSchemaOf(name));
  const [role, schema] = [sql.id(reader.user), sql.id(viewSchemaOf(name))];
  await db.transaction().execute(async (transaction) => {
    const statements = [
      sql`drop schema if exists ${schema} cascade`,
      sql`create schema ${schema}`,
      ...Object.entries(views).map(
        ([view, query]) => sql`create view ${schema}.${sql.id(view)} as ${sql.raw(query)}`,
      ),
      sql`grant usage on schema ${schema} to ${role}`,
      sql`grant select on all tables in schema ${schema} to ${role}`,
    ];
    for (const statement of statements) await statement.execute(transaction);
  });
}
