import { sql } from "kysely";
import type { Db } from "../../core/db/database.js";
import { LONGEST_STEM } from "../domains/log-names.js";
import type { Bookmark } from "./bookmarks.js";

/** A live domain or subdomain, with how far its logs have been counted. */
export interface LoggedHost {
  readonly host: string;
  readonly domain_id: string;
  readonly user_id: string;
  readonly created_at: Date;
  /** Rises with each commit; 0 before the first. */
  version: number;
  bookmarks: Bookmark[];
}

/** By month. */
export type Tally = Map<string, { bytes: number; requests: number }>;

export async function loadHosts(db: Db, names: readonly string[]): Promise<LoggedHost[]> {
  const { rows } = await sql<LoggedHost>`
    select host, domain_id, user_id, created_at,
      coalesce(version, 0) as version, coalesce(bookmarks, '[]') as bookmarks
    from (
      select domain_name as host, id as domain_id, user_id, created_at, environment from domains
      union all select full_name, domain_id, user_id, created_at, environment from subdomains
    ) as hosts left join access_log_positions using (domain_id, host)
    where environment = 'live' and host = any(${names}::text[])
  `.execute(db);
  return rows;
}

/** The hosts whose logs are not named after them. A domain's name is always short enough. */
export async function loadLongNames(db: Db): Promise<string[]> {
  const isLong = sql<boolean>`length(full_name) > ${LONGEST_STEM}`;
  const rows = await db
    .selectFrom("subdomains")
    .select("full_name")
    .where(isLong)
    .where("environment", "=", "live")
    .execute();
  return rows.map(({ full_name }) => full_name);
}

/** False when another node has saved since this position was loaded. */
export async function savePosition(
  db: Db,
  position: Pick<LoggedHost, "domain_id" | "host" | "version" | "bookmarks">,
): Promise<boolean> {
  const { domain_id, host, version } = position;
  const values = { version: version + 1, bookmarks: JSON.stringify(position.bookmarks) };
  const { numInsertedOrUpdatedRows } = await db
    .insertInto("access_log_positions")
    .values({ domain_id, host, ...values })
    .onConflict((conflict) =>
      conflict
        .columns(["domain_id", "host"])
        .doUpdateSet(values)
        .where("access_log_positions.version", "=", version),
    )
    .executeTakeFirstOrThrow();
  return numInsertedOrUpdatedRows === 1n;
}

/** Stores counts and bookmarks together or not at all. False when the domain has gone or another node was first. */
export async function commit(db: Db, host: LoggedHost, tally: Tally): Promise<boolean> {
  const { domain_id, user_id } = host;
  const rows = [...tally].map(([month, counts]) => ({ domain_id, user_id, month, ...counts }));
  const committed = await db.transaction().execute(async (transaction) => {
    const domain = transaction.selectFrom("domains").select("id").where("id", "=", domain_id).forKeyShare();
    if (!(await domain.executeTakeFirst()) || !(await savePosition(transaction, host))) return false;
    for (const row of rows) {
      await transaction
        .insertInto("bandwidth_usage")
        .values(row)
        .onConflict((conflict) =>
          conflict.columns(["domain_id", "month"]).doUpdateSet({
            bytes: sql`bandwidth_usage.bytes + excluded.bytes`,
            requests: sql`bandwidth_usage.requests + excluded.requests`,
          }),
        )
        .execute();
    }
    return true;
  });
  if (committed) host.version++;
  return committed;
}
