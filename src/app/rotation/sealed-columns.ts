import { setTimeout as sleep } from "node:timers/promises";
import { type RawBuilder, sql } from "kysely";
import { type Db, LOCK_NOT_AVAILABLE } from "../../core/db/database.js";
import { unnest } from "../../core/db/unnest.js";
import type { Keyring } from "../../core/secrets/keyring.js";
import { codeOf, OperatorError } from "../../support/errors.js";

const BATCH = 200;

export interface SealedColumn {
  readonly table: string;
  readonly column: string;
  readonly idType: string;
}

export async function findSealedColumns(db: Db): Promise<SealedColumn[]> {
  const { rows } = await sql<SealedColumn>`
    select relname as "table", attname as "column",
      (select atttypid::regtype::text from pg_attribute where attrelid = pg_class.oid and attname = 'id') as "idType"
    from pg_class join pg_attribute on attrelid = pg_class.oid
    where relnamespace = current_schema()::regnamespace and relkind in ('r', 'p') and not relispartition
      and attname ~ '_sealed$' and not attisdropped
    order by 1, 2
  `.execute(db);
  return rows;
}

/** A sealed value begins with its key's version, so values sort by it. */
const isEarlier = (value: RawBuilder<unknown>, version: number): RawBuilder<boolean> =>
  sql`${value} < decode(${sql.lit(version.toString(16).padStart(4, "0"))}, 'hex')`;

function resealed(keyring: Keyring, { table, column }: SealedColumn, id: string, sealed: Buffer): Buffer {
  try {
    return keyring.seal(keyring.open(sealed, { table, id }), { table, id });
  } catch {
    throw new OperatorError(
      `${table}.${column} of the row ${id} does not open: replace or delete it, and run this again. ` +
        "Until then both keys are in use.",
    );
  }
}

/** Passes over rows that a request holds. Never waiting, it cannot make that request lose a deadlock. */
async function resealBatch(
  transaction: Db,
  keyring: Keyring,
  target: SealedColumn,
  after: string | undefined,
): Promise<string[]> {
  const [table, column] = [sql.table(target.table), sql.id(target.column)];
  const { rows } = await sql<{ row_id: string; sealed: Buffer }>`
    select id::text as row_id, ${column} as sealed from ${table}
    where ${isEarlier(column, keyring.sealing)} ${after === undefined ? sql`` : sql`and id > ${after}`}
    order by id limit ${BATCH} for no key update skip locked
  `.execute(transaction);
  if (rows.length === 0) return [];
  const batch = unnest(rows, {
    row_id: [target.idType, ({ row_id }) => row_id],
    hex: ["text", ({ row_id, sealed }) => resealed(keyring, target, row_id, sealed).toString("hex")],
  });
  await sql`
    update ${table} set ${column} = decode(batch.hex, 'hex') from ${batch} where id = batch.row_id
  `.execute(transaction);
  return rows.map(({ row_id }) => row_id);
}

/** Brings every committed value to the key that seals, in short transactions. Returns how many changed. */
export async function reseal(db: Db, keyring: Keyring, target: SealedColumn): Promise<number> {
  const remaining = sql`
    select from ${sql.table(target.table)} where ${isEarlier(sql.id(target.column), keyring.sealing)} limit 1`;
  let count = 0;
  for (let pass = 0; (await remaining.execute(db)).rows.length > 0; pass++) {
    if (pass > 0) await sleep(50);
    let ids: string[] = [];
    do {
      ids = await db.transaction().execute((within) => resealBatch(within, keyring, target, ids.at(-1)));
      count += ids.length;
    } while (ids.length > 0);
  }
  return count;
}

/**
 * Makes the database refuse values sealed with an earlier key. Creating the trigger waits for the
 * transactions that have written to the table, so every such value is committed when this returns.
 */
export async function refuseEarlierKeys(
  db: Db,
  { table, column }: SealedColumn,
  version: number,
): Promise<void> {
  const create = sql`
    create or replace trigger ${sql.id(`${column}_key`)} before insert or update of ${sql.id(column)}
    on ${sql.table(table)} for each row when (${isEarlier(sql`new.${sql.id(column)}`, version)})
    execute function refuse_earlier_master_key()`;
  for (;;) {
    try {
      return await db.transaction().execute(async (transaction) => {
        // Other writers queue behind a waiting lock.
        await sql`set local lock_timeout = '200ms'`.execute(transaction);
        await create.execute(transaction);
      });
    } catch (error) {
      if (codeOf(error) !== LOCK_NOT_AVAILABLE) throw error;
      await sleep(300);
    }
  }
}
