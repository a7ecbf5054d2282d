import { type Migration, Migrator, sql } from "kysely";
import { messageOf, OperatorError } from "../../support/errors.js";
import type { Db } from "./database.js";
import { MIGRATIONS } from "./migrations/index.js";
import { takingTurns } from "./node-lock.js";

const TABLE = "panelgate_migrations";
const OLDEST_POSTGRES = 15;

/** Refuses a database that this release must not touch. Returns whether it has been set up. Reads only. */
export async function inspectDatabase(db: Db): Promise<{ isNew: boolean }> {
  const { rows } = await sql<{ major: number; encoding: string; migrated: boolean }>`
    select current_setting('server_version_num')::int / 10000 as major,
      current_setting('server_encoding') as encoding, to_regclass(${TABLE}) is not null as migrated
  `.execute(db);
  const { major = 0, encoding, migrated } = rows[0] ?? {};
  if (major < OLDEST_POSTGRES) {
    throw new OperatorError(`PostgreSQL ${major} is too old: Panelgate needs ${OLDEST_POSTGRES} or later.`);
  }
  if (encoding !== "UTF8")
    throw new OperatorError(`The database's encoding is ${encoding}: create it as UTF8.`);
  if (!migrated) return { isNew: true };

  const applied = await sql<{ name: string }>`select name from ${sql.table(TABLE)}`.execute(db);
  const unknown = applied.rows.find(({ name }) => !(name in MIGRATIONS));
  if (unknown) {
    throw new OperatorError(
      `The database is from a newer release of Panelgate (migration ${unknown.name}): upgrade this one.`,
    );
  }
  return { isNew: applied.rows.length === 0 };
}

/** Applies the pending migrations, all or none. */
export async function migrate(db: Db): Promise<void> {
  const migrations = Object.entries(MIGRATIONS).map(([name, text]): [string, Migration] => [
    name,
    { up: async (transaction) => void (await sql.raw(text).execute(transaction)) },
  ]);
  const migrator = new Migrator({
    db,
    provider: { getMigrations: async () => Object.fromEntries(migrations) },
    migrationTableName: TABLE,
    migrationLockTableName: `${TABLE}_lock`,
  });
  const { error } = await takingTurns(db, () => migrator.migrateToLatest());
  if (error)
    throw new OperatorError(`The database could not be migrated, and is unchanged: ${messageOf(error)}.`);
}
