import { createHash } from "node:crypto";
import { sql } from "kysely";
import type { Db } from "../../core/db/database.js";
import { untilUnopposed, yieldToReaders } from "../../core/db/yielding.js";
import { OperatorError } from "../../support/errors.js";
import type { Host } from "../machine/layout.js";
import type { NamedBackEnd } from "./back-end.js";
import { readerAt, storedPassword, viewSchemaOf } from "./database-reader.js";
import { ensureRole } from "./reader-role.js";

/** A database has one set of views for each back end, and taking them would give its daemon other rows. */
export async function refuseOthersViews(
  db: Db,
  { name }: Pick<NamedBackEnd, "name" | "views">,
): Promise<void> {
  const { rows } = await sql<{ schema: string }>`
    select nspname as schema from pg_class as view
    join pg_rewrite on ev_class = view.oid
    join pg_depend on classid = 'pg_rewrite'::regclass and objid = pg_rewrite.oid
    join pg_class as used on refclassid = 'pg_class'::regclass and refobjid = used.oid and used.relkind = 'r'
    join pg_namespace on pg_namespace.oid = used.relnamespace
    where view.relnamespace = to_regnamespace(${viewSchemaOf(name)}) and nspname <> current_schema() limit 1
  `.execute(db);
  if (!rows[0]) return;
  throw new OperatorError(
    `The installation in the schema ${rows[0].schema} has the back end ${name} on, and a database can have only one that does: give this one a database of its own.`,
  );
}

/** The schema's comment says what it was made from. A migration may have dropped a view since. */
async function isPublished(db: Db, schema: string, role: string, stamp: string, count: number) {
  const { rows } = await sql`
    select from pg_namespace where nspname = ${schema} and obj_description(oid, 'pg_namespace') = ${stamp}
      and has_schema_privilege(${role}::name, oid, 'usage')
      and (select count(*) from pg_class
        where relnamespace = pg_namespace.oid and has_table_privilege(${role}::name, pg_class.oid, 'select')) = ${count}
  `.execute(db);
  return rows.length > 0;
}

/** Makes the back end's views, and a role that can read them and nothing else. A daemon may be reading. */
export async function publishViews(
  { db, databaseUrl }: { db: Db; databaseUrl: string },
  host: Host,
  backEnd: Pick<NamedBackEnd, "name" | "views">,
): Promise<void> {
  const { name, views = {} } = backEnd;
  const password = storedPassword(host, name);
  if (!password) throw new Error(`The back end ${name} is not set up: run panelgate host setup`);
  const reader = readerAt(databaseUrl, name, password);
  await refuseOthersViews(db, backEnd);
  await ensureRole(db, reader, viewSchemaOf(name));
  const stamp = createHash("sha256").update(JSON.stringify(views)).digest("hex");
  if (await isPublished(db, viewSchemaOf(name), reader.user, stamp, Object.keys(views).length)) return;

  const [role, schema] = [sql.id(reader.user), sql.id(viewSchemaOf(name))];
  const statements = [
    sql`drop schema if exists ${schema} cascade`,
    sql`create schema ${schema}`,
    sql`comment on schema ${schema} is ${sql.lit(stamp)}`,
    ...Object.entries(views).map(
      ([view, query]) => sql`create view ${schema}.${sql.id(view)} as ${sql.raw(query)}`,
    ),
    sql`grant usage on schema ${schema} to ${role}`,
    sql`grant select on all tables in schema ${schema} to ${role}`,
  ];
  await untilUnopposed(() =>
    db.transaction().execute(async (transaction) => {
      await yieldToReaders(transaction);
      for (const statement of statements) await statement.execute(transaction);
    }),
  );
}
