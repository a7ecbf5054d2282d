import { type Migration, Migrator, sql } from "kysely";
import { messageOf, OperatorError } from "../../support/errors.js";
import type { Db } from "./database.js";
import { MIGRATIONS } from "./migrations/index.js";
import { takingTurns } from "./node-lock.js";
import { untilUnopposed, yieldToReaders } from "./yielding.js";

const TABLE = "panelgate_migrations";
const OLDEST_POSTGRES = 15;

interface Facts {
  readonly major: number;
  readonly encoding: string;
  readonly isReadOnly: boolean;
  /** Where new tables go, and where the search path finds an installation. */
  readonly schema: string | null;
  readonly installedIn: string | null;
}

async function readFacts(db: Db): Promise<Facts> {
  const { rows } = await sql<Facts>`
    select current_setting('server_version_num')::int / 10000 as major,
      current_setting('server_encoding') as encoding,
      current_setting('transaction_read_only') = 'on' as "isReadOnly", current_schema() as schema,
      (select nspname from pg_namespace join pg_class on relnamespace = pg_namespace.oid
        where pg_class.oid = to_regclass(${TABLE})) as "installedIn"
  `.execute(db);
  return rows[0] as Facts;
}

/** Refuses a database that this release must not touch. Returns whether it has been set up. Reads only. */
export async function inspectDatabase(db: Db): Promise<{ isNew: boolean }> {
  const { major, encoding, schema, installedIn } = await readFacts(db);
  if (major < OLDEST_POSTGRES) {
    throw new OperatorError(`PostgreSQL ${major} is too old: Panelgate needs ${OLDEST_POSTGRES} or later.`);
  }
  if (encoding !== "UTF8")
    throw new OperatorError(`The database's encoding is ${encoding}: create it as UTF8.`);
  if (!schema)
    throw new OperatorError(
      "No schema of the database's search_path exists, or is open to its user: create it.",
    );
  if (!installedIn) return { isNew: true };
  // Locks and backups go by the first schema, and queries would reach the other's tables.
  if (installedIn !== schema) {
    throw new OperatorError(
      `The search_path leads through the schema ${schema} to the installation in ${installedIn}: name only one of them.`,
    );
  }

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
  const { schema, isReadOnly } = await readFacts(db);
  if (isReadOnly)
    throw new OperatorError("The database is read-only: name the primary, or make it writable.");
  const migrations = Object.entries(MIGRATIONS).map(([name, text]): [string, Migration] => [
    name,
    {
      async up(transaction) {
        await yieldToReaders(transaction);
        await sql.raw(text).execute(transaction);
      },
    },
  ]);
  const migrator = new Migrator({
    db,
    provider: { getMigrations: async () => Object.fromEntries(migrations) },
    // Or it would take the tables of an installation in another schema for ours.
    migrationTableSchema: schema as string,
    migrationTableName: TABLE,
    migrationLockTableName: `${TABLE}_lock`,
  });
  async function attempt(): Promise<void> {
    const { error } = await migrator.migrateToLatest();
    if (error) throw error;
  }
  await takingTurns(db, () => untilUnopposed(attempt)).catch((error) => {
    throw new OperatorError(`The database could not be migrated, and is unchanged: ${messageOf(error)}.`);
  });
}
