import { sql } from "kysely";
import type { Db } from "../../core/db/database.js";
import { openMysqlHash } from "../../resources/databases/password.js";
import type { Pass, Provisioner } from "../back-end/back-end.js";
import { alters, isSuspension } from "../back-end/changes.js";
import type { Failures } from "../wire/calls.js";
import { screened } from "../wire/calls.js";
import { type Claim, database, LIST_CLAIMS, SYNC_DATABASES, user, type Wanted } from "./contract.js";

/** A missing row is not enough to drop data for: the audit log must show that someone deleted it. */
async function deletedOf(db: Db, claims: readonly Claim[]): Promise<Wanted["deleted"]> {
  const { rows } = await sql<Wanted["deleted"][number]>`
    select id, stamp
    from json_to_recordset(${JSON.stringify(claims)}) as claim (id uuid, stamp text, restore_id uuid)
    where not exists (select from databases where id = claim.id)
      and not exists (select from restore_journals where id = claim.restore_id)
      and exists (
        select from audit_events
        where resource_id = claim.id::text and action = 'database.deleted' and environment = 'live'
      )`.execute(db);
  return rows;
}

async function readWanted({ db, vault }: Pass, claims: readonly Claim[], refused: Failures): Promise<Wanted> {
  const databases = await db
    .selectFrom("databases")
    .select(["id", "database_name as name"])
    .where("environment", "=", "live")
    .execute();
  const rows = await db
    .selectFrom("mysql_users")
    .innerJoin("domains", "domains.id", "mysql_users.domain_id")
    .innerJoin("accounts", "accounts.id", "mysql_users.user_id")
    .innerJoin("databases", "databases.id", "mysql_users.database_id")
    .select(["mysql_users.id", "mysql_users.username as name", "mysql_users.role"])
    .select(["mysql_users.user_id as account_id", "database_id", "password_hash_sealed"])
    // A site that finds its database empty may offer its installer to anyone.
    .select(
      sql<boolean>`domains.status <> 'active' or accounts.status <> 'active' or databases.restore_losses <> '{}'`.as(
        "suspended",
      ),
    )
    .where("mysql_users.environment", "=", "live")
    .orderBy("mysql_users.created_at")
    .orderBy("mysql_users.id")
    .execute();
  const users = rows.map(({ password_hash_sealed, ...row }) => ({
    ...row,
    hash: openMysqlHash(vault, { id: row.id, password_hash_sealed }),
  }));
  return {
    databases: screened(databases, database, "database", refused),
    users: screened(users, user, "user", refused),
    deleted: await deletedOf(db, claims),
  };
}

async function apply(pass: Pass): Promise<Failures> {
  // Listed first, so that a database which is restored meanwhile has another stamp, and is not dropped.
  const claims = await pass.agent.call(LIST_CLAIMS, {});
  const refused: Failures = {};
  const wanted = await pass.db
    .transaction()
    .setIsolationLevel("repeatable read")
    .execute((db) => readWanted({ ...pass, db }, claims, refused));
  return { ...(await pass.agent.call(SYNC_DATABASES, wanted)), ...refused };
}

export const provisioner: Provisioner = {
  tables: ["databases", "mysql_users"],
  affected(event) {
    if (isSuspension(event, "account")) return { mysql_users: { user_id: event.ownerId } };
    if (isSuspension(event, "domain")) return { mysql_users: { domain_id: event.row.id as string } };
    if (alters(event, "database", "restore_losses"))
      return { mysql_users: { database_id: event.row.id as string } };
    return undefined;
  },
  apply,
};
