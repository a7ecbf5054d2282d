import { sql } from "kysely";
import type { Db } from "../../core/db/database.js";
import type { Pass, Provisioner } from "../back-end/back-end.js";
import { isSuspension } from "../back-end/changes.js";
import type { Failures } from "../wire/calls.js";
import { screened } from "../wire/calls.js";
import { type Login, login, type Owner, PREPARE_LOGINS } from "./contract.js";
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

async function readLogins(db: Db): Promise<Login[]> {
  const { rows } = await sql<Login>`
    select login.id, json_build_object('id', accounts.id, 'username', username) as account, ftp_username as name,
      array_remove(string_to_array(${sql.raw(FOLDER)}, '/'), '') as folder,
      not (${sql.raw(IS_ACTIVE)}) as suspended,
      exists (select from restore_journals where user_id = login.user_id) as restoring
    from ${sql.raw(LOGINS)} where login.environment = 'live'`.execute(db);
  return rows;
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
  const logins = screened(await readLogins(db), login, "login", refused);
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
    return undefined;
  },
  apply,
};
