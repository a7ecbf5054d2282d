import { sql } from "kysely";
import { MIB } from "../../contract/limits.js";
import type { Db } from "../../core/db/database.js";
import { type Allowance, readAllowances } from "../../resources/files/disk-use.js";
import type { Pass, Provisioner } from "../back-end/back-end.js";
import { isSuspension } from "../back-end/changes.js";
import { altersAllowances } from "../disk-quota/provisioner.js";
import type { Failures } from "../wire/calls.js";
import { screened } from "../wire/calls.js";
import { LONGEST_LIMITED_NAME, type Login, login, type Owner, PREPARE_LOGINS } from "./contract.js";
import { checkProftpd } from "./probe.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    ftp_owners: { user_id: string; uid: number; gid: number; home: string };
  }
}

const LOGINS = `ftp_accounts as login
  join accounts on accounts.id = login.user_id
  left join domains on domains.id = login.domain_id`;

const IS_ACTIVE = `login.status = 'active' and accounts.status = 'active'
  and coalesce(domains.status, 'active') = 'active'`;

/** What follows /home/<username>. */
const FOLDER = "substr(login.home_directory, length('/home/' || accounts.username) + 1)";

export const views = {
  ftp_logins: `select ftp_username as name, login.password_hash, uid, gid, home || ${FOLDER} as folder
    from ${LOGINS} join ftp_owners on ftp_owners.user_id = login.user_id
    where login.environment = 'live' and ${IS_ACTIVE}`,
};

/** A login's folder is part of the home, so it can hold no more than that. */
function mostBytesOf(quotaMb: number, home: Allowance | undefined): number | undefined {
  if (home?.is_full) return 0;
  const most = Math.min(quotaMb * MIB || Number.POSITIVE_INFINITY, home?.bytes ?? Number.POSITIVE_INFINITY);
  return Number.isFinite(most) ? most : undefined;
}

async function readLogins(db: Db, failures: Failures): Promise<Login[]> {
  const { rows } = await sql<Login & { quota_mb: number }>`
    select login.id, json_build_object('id', accounts.id, 'username', username) as account, ftp_username as name,
      array_remove(string_to_array(${sql.raw(FOLDER)}, '/'), '') as folder,
      not (${sql.raw(IS_ACTIVE)}) as suspended, quota_mb,
      exists (select from restore_journals where user_id = login.user_id) as restoring
    from ${sql.raw(LOGINS)} where login.environment = 'live'`.execute(db);
  for (const { id, name, quota_mb } of rows) {
    if (quota_mb > 0 && name.length > LONGEST_LIMITED_NAME)
      failures[id] = `ProFTPD cannot hold a name of over ${LONGEST_LIMITED_NAME} characters to its quota_mb`;
  }
  const allowances = new Map((await readAllowances(db)).map((each) => [each.user_id, each]));
  return rows.map(({ quota_mb, ...row }) => ({
    ...row,
    most_bytes: mostBytesOf(quota_mb, allowances.get(row.account.id)),
  }));
}

/** Writes only what differs, and nothing for an account that has been deleted meanwhile. */
function storeOwners(db: Db, owners: readonly Owner[]): Promise<unknown> {
  return sql`
    insert into ftp_owners
    select fresh.* from (
      select * from json_populate_recordset(null::ftp_owners, ${JSON.stringify(owners)})
      except select * from ftp_owners
    ) as fresh join accounts on accounts.id = fresh.user_id for key share of accounts
    on conflict (user_id) do update set uid = excluded.uid, gid = excluded.gid, home = excluded.home
  `.execute(db);
}

async function apply({ host, db, agent }: Pass): Promise<Failures> {
  const refused: Failures = {};
  const logins = screened(await readLogins(db, refused), login, "login", refused);
  const { owners, failures } = await agent.call(PREPARE_LOGINS, logins);
  await storeOwners(db, owners);
  if (logins.length > 0) await checkProftpd(host);
  return { ...failures, ...refused };
}

export const provisioner: Provisioner = {
  tables: ["ftp_accounts"],
  affected(event) {
    if (isSuspension(event, "account")) return { ftp_accounts: { user_id: event.ownerId } };
    if (isSuspension(event, "domain")) return { ftp_accounts: { domain_id: event.row.id as string } };
    return altersAllowances(event) ? {} : undefined;
  },
  apply,
};
