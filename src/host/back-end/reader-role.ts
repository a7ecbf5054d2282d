import { createHash, createHmac, pbkdf2Sync, randomBytes } from "node:crypto";
import { sql } from "kysely";
import pg from "pg";
import { connectTo } from "../../core/db/connect.js";
import type { Db } from "../../core/db/database.js";
import { codeOf } from "../../support/errors.js";
import type { DatabaseReader } from "./back-end.js";

const INSUFFICIENT_PRIVILEGE = "42501";
const SCRAM_ITERATIONS = 4096;

/** What PostgreSQL stores for a password. Sending this keeps the password out of its log and off a terminal. */
function verifierOf(password: string): string {
  const salt = randomBytes(16);
  const salted = pbkdf2Sync(password, salt, SCRAM_ITERATIONS, 32, "sha256");
  const key = (name: string): Buffer => createHmac("sha256", salted).update(name).digest();
  const stored = createHash("sha256").update(key("Client Key")).digest("base64");
  return `SCRAM-SHA-256$${SCRAM_ITERATIONS}:${salt.toString("base64")}$${stored}:${key("Server Key").toString("base64")}`;
}

/** Makes the role or brings it up to date. It grants nothing: the views' owner does that. */
function roleStatements({ user, password }: DatabaseReader, schema: string): string {
  const role = pg.escapeIdentifier(user);
  return `do $$ begin create role ${role}; exception when duplicate_object then null; end $$;
alter role ${role} login password '${verifierOf(password)}';
alter role ${role} set default_transaction_read_only = on;
alter role ${role} set search_path = ${pg.escapeIdentifier(schema)};`;
}

/** Where we may not manage roles, one that an administrator has made will do. */
export async function ensureRole(db: Db, reader: DatabaseReader, schema: string): Promise<void> {
  try {
    await sql.raw(roleStatements(reader, schema)).execute(db);
  } catch (error) {
    if (codeOf(error) !== INSUFFICIENT_PRIVILEGE) throw error;
    const { rows } = await sql`select from pg_roles where rolname = ${reader.user}`.execute(db);
    if (rows.length === 0)
      throw new Error("The daemon has no database role: panelgate host setup prints the SQL that makes it");
  }
}

/** False too if the database cannot be asked. */
async function mayCreateRoles(databaseUrl: string): Promise<boolean> {
  let client: pg.Client | undefined;
  try {
    client = await connectTo(databaseUrl);
    const query = "select from pg_roles where rolname = current_user and (rolsuper or rolcreaterole)";
    return (await client.query(query)).rows.length > 0;
  } catch {
    return false;
  } finally {
    await client?.end();
  }
}

/** For an outside database on which the server will not be able to make these roles. */
export async function printRoleStatements(
  databaseUrl: string,
  roles: readonly { readonly reader: DatabaseReader; readonly schema: string }[],
): Promise<void> {
  if (roles.length === 0 || (await mayCreateRoles(databaseUrl))) return;
  console.log("Panelgate cannot create roles in this database. Have its administrator run:\n");
  for (const { reader, schema } of roles) console.log(`${roleStatements(reader, schema)}\n`);
}
