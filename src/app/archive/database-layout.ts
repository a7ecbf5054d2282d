import pg from "pg";

export const MIGRATIONS_TABLE = "panelgate_migrations";
/** These describe running processes. */
const LEFT_OUT = [`${MIGRATIONS_TABLE}_lock`, "master_key_holders"];

/** What it takes, besides the migrations' text and the rows, to build the database again. */
export interface Layout {
  readonly migrations: readonly string[];
  /** The columns of each table. */
  readonly tables: Readonly<Record<string, readonly string[]>>;
  readonly partitions: readonly { name: string; parent: string; bounds: string }[];
  readonly sequences: readonly { name: string; value: string }[];
}

export const quoted = (...names: readonly string[]): string => names.map(pg.escapeIdentifier).join(", ");

export const IN_SCHEMA = "relnamespace = current_schema()::regnamespace";

/** The same text on every server, whatever its defaults, and no limit on a statement's time. */
export const SESSION_SETTINGS = `
  set datestyle = 'ISO'; set intervalstyle = 'postgres'; set timezone = 'UTC'; set extra_float_digits = 3;
  set statement_timeout = 0; set idle_in_transaction_session_timeout = 0`;

export async function readTables(client: pg.Client): Promise<Layout["tables"]> {
  const { rows } = await client.query(
    `select relname, array_agg(attname::text order by attnum) as columns
    from pg_class join pg_attribute on attrelid = pg_class.oid
    where ${IN_SCHEMA} and relkind in ('r', 'p') and not relispartition and relname <> all($1)
      and attnum > 0 and not attisdropped and attgenerated = ''
    group by 1 order by 1`,
    [LEFT_OUT],
  );
  return Object.fromEntries(rows.map(({ relname, columns }) => [relname, columns]));
}

export async function readLayout(client: pg.Client): Promise<Layout> {
  const all = async (query: string): Promise<never[]> => (await client.query(query)).rows as never[];
  return {
    migrations: (await all(`select name from ${MIGRATIONS_TABLE} order by 1`)).map(({ name }) => name),
    tables: await readTables(client),
    partitions: await all(`
      select relname as name, (select relname from pg_class where oid = inhparent) as parent,
        pg_get_expr(relpartbound, oid) as bounds
      from pg_class join pg_inherits on inhrelid = oid where ${IN_SCHEMA} and relkind = 'r' order by 1`),
    sequences: await all(`
      select sequencename as name, last_value::text as value from pg_sequences
      where schemaname = current_schema() and last_value is not null order by 1`),
  };
}
