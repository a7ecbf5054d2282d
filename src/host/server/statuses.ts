import { isExpression, sql } from "kysely";
import type { Provisioning } from "../../../gen/records.js";
import type { Db } from "../../core/db/database.js";
import { TABLES_WITH_LOSSES } from "../../resources/domains/losses.js";
import type { Affected, NamedBackEnd, ProvisionedTable } from "../back-end/back-end.js";
import { viewSchemaOf } from "../back-end/database-reader.js";

/** A row as a pass found it. Its version is PostgreSQL's own, which every write changes. */
export interface Sighting {
  readonly id: string;
  readonly version: string;
  readonly provisioning: Provisioning;
  readonly provisioning_error: string;
  readonly restore_losses: readonly string[];
}

export function sightRows(db: Db, table: ProvisionedTable): Promise<Sighting[]> {
  const losses = TABLES_WITH_LOSSES.some((each) => each === table) ? sql`restore_losses` : sql`'{}'::text[]`;
  return sql<Sighting>`
    select id, xmin::text as version, provisioning, provisioning_error, ${losses} as restore_losses
    from ${sql.table(table)} where environment = 'live'
  `
    .execute(db)
    .then(({ rows }) => rows);
}

/**
 * Writes the outcomes, unannounced, and says how many it wrote. A row that has changed since it was sighted
 * is left for the next pass, and so is one that a request holds: waiting for it could deadlock.
 */
export async function settle(
  db: Db,
  table: ProvisionedTable,
  outcomes: readonly Sighting[],
): Promise<number> {
  if (outcomes.length === 0) return 0;
  const { numAffectedRows } = await sql`
    with free as (
      select outcome.* from ${sql.table(table)} as stored
      join json_to_recordset(${JSON.stringify(outcomes)})
        as outcome (id uuid, version text, provisioning text, provisioning_error text) using (id)
      where stored.xmin::text = outcome.version for no key update of stored skip locked
    )
    update ${sql.table(table)} as stored
    set provisioning = free.provisioning, provisioning_error = free.provisioning_error
    from free where stored.id = free.id
  `.execute(db);
  return Number(numAffectedRows);
}

/** Writes even to rows that are pending already, so that a pass in progress cannot settle them. */
export async function markPending(db: Db, affected: Affected): Promise<void> {
  for (const [table, filter] of Object.entries(affected)) {
    const conditions = isExpression(filter)
      ? [filter]
      : Object.entries(filter).map(([column, value]) => sql`${sql.ref(column)} = ${value}`);
    await sql`
      update ${sql.table(table)} set provisioning = 'pending', provisioning_error = ''
      where environment = 'live' and (${sql.join([sql`true`, ...conditions], sql` and `)})
    `.execute(db);
  }
}

/** Makes the database agree with the settings about which back ends are on. */
export function switchBackEnds(db: Db, backEnds: readonly NamedBackEnd[]): Promise<void> {
  const wanted = backEnds.flatMap(({ name, provisioner }) =>
    provisioner.tables.map((table) => ({ table_name: table as string, back_end: name })),
  );
  return db.transaction().execute(async (transaction) => {
    await sql`lock table hosted_tables in exclusive mode`.execute(transaction);
    const { rows: before } = await sql<(typeof wanted)[number]>`
      delete from hosted_tables returning *
    `.execute(transaction);
    for (const { table_name, back_end } of before) {
      if (wanted.some((each) => each.table_name === table_name)) continue;
      await sql`
        update ${sql.table(table_name)} set provisioning = 'recorded', provisioning_error = ''
        where provisioning <> 'recorded'
      `.execute(transaction);
      await sql`drop schema if exists ${sql.id(viewSchemaOf(back_end))} cascade`.execute(transaction);
    }
    for (const { table_name, back_end } of wanted) {
      await sql`insert into hosted_tables values (${table_name}, ${back_end})`.execute(transaction);
      await markPending(transaction, { [table_name]: { provisioning: "recorded" } });
    }
  });
}
