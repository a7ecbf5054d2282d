import { sql } from "kysely";
import type { Db } from "../../core/db/database.js";

/** All that the sites are made from, as it was at one moment. */
export function readRows(db: Db) {
  return db
    .transaction()
    .setIsolationLevel("repeatable read")
    .execute(async (snapshot) => {
      return {
        domains: await snapshot
          .selectFrom("domains")
          .innerJoin("accounts", "accounts.id", "domains.user_id")
          .selectAll("domains")
          .select(["username", "plan_id", "accounts.status as account_status"])
          .where("domains.environment", "=", "live")
          .orderBy("domain_name")
          .execute(),
        subdomains: await snapshot
          .selectFrom("subdomains")
          .selectAll()
          .where("environment", "=", "live")
          .orderBy("full_name")
          .execute(),
        redirects: await snapshot
          .selectFrom("redirects")
          .selectAll()
          .where("environment", "=", "live")
          .orderBy("source_path")
          .execute(),
        overrides: await snapshot
          .selectFrom("php_overrides")
          .selectAll()
          .where("environment", "=", "live")
          .execute(),
        certificates: await snapshot
          .selectFrom("certificates")
          .selectAll()
          .where("environment", "=", "live")
          .execute(),
        lostDatabases: await snapshot
          .selectFrom("databases")
          .select(["domain_id", "database_name"])
          .where("environment", "=", "live")
          .where(sql<boolean>`restore_losses <> '{}'`)
          .orderBy("database_name")
          .execute(),
        plans: await snapshot.selectFrom("plans").selectAll().execute(),
      };
    });
}

export function byDomain<Row extends { readonly domain_id: string }>(
  rows: readonly Row[],
): (id: string) => Row[] {
  const groups = new Map<string, Row[]>();
  for (const row of rows) groups.get(row.domain_id)?.push(row) ?? groups.set(row.domain_id, [row]);
  return (id) => groups.get(id) ?? [];
}
