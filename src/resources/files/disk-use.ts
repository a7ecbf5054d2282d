// The one sum of what an account stores. Reports, events and every refusal read it.
import { type RawBuilder, sql } from "kysely";
import type { Environment, QuotaMode } from "../../../gen/records.js";
import { MIB } from "../../contract/limits.js";
import type { Db } from "../../core/db/database.js";
import { BOUNDS } from "../../core/tenancy/bounds.js";
import { UNLIMITED } from "../plans/limits.js";

export interface DiskUse {
  readonly file_bytes: number;
  readonly mail_bytes: number;
  readonly database_bytes: number;
  /** The three together. */
  readonly bytes: number;
  /** Of the home alone. */
  readonly inodes: number;
}

/** For a `from`: each account's `DiskUse` as last measured, by `user_id`. */
const uses = (environment: Environment): RawBuilder<unknown> => sql`(
  select accounts.id as user_id, file_bytes, mail_bytes, database_bytes,
    file_bytes + mail_bytes + database_bytes as bytes, coalesce(home.inodes, 0) as inodes
  from accounts left join home_sizes as home on home.user_id = accounts.id and home.environment = ${environment},
    coalesce(home.bytes, 0) as file_bytes,
    lateral (
      select coalesce(sum(bytes), 0)::bigint as mail_bytes from email_accounts join email_usage using (environment, email)
      where user_id = accounts.id and environment = ${environment}
    ) as mail,
    lateral (
      select coalesce(sum(bytes), 0)::bigint as database_bytes from databases join database_sizes on database_id = databases.id
      where user_id = accounts.id and environment = ${environment}
    ) as stored
) as uses`;

/** An account's use, or with `is_shared` a reseller's and its customers' together. */
export async function diskUseOf(
  db: Db,
  environment: Environment,
  { holder_id, is_shared }: { holder_id: string; is_shared: boolean },
): Promise<DiskUse> {
  const sums = ["file_bytes", "mail_bytes", "database_bytes", "bytes", "inodes"].map(
    (name) => sql`coalesce(sum(${sql.ref(name)}), 0) as ${sql.ref(name)}`,
  );
  const whose = is_shared
    ? sql`in (select id from accounts where lineage @> array[${holder_id}::uuid])`
    : sql`= ${holder_id}`;
  const query = sql<DiskUse>`select ${sql.join(sums)} from ${uses(environment)} where user_id ${whose}`;
  return (await query.execute(db)).rows[0] as DiskUse;
}

/** An account under one plan that limits the disk: its own, or its reseller's. */
export interface Standing {
  readonly user_id: string;
  readonly holder_id: string;
  readonly username: string;
  readonly quota_mode: QuotaMode;
  readonly quota_mb: number;
  readonly inode_quota: number;
  /** These two are of all the accounts that share the plan. */
  readonly used_bytes: number;
  readonly inodes_used: number;
  readonly is_over: boolean;
  /** These two are of its own home. */
  readonly file_bytes: number;
  readonly inodes: number;
}

/** For a `from`: every `Standing`. */
export const standings = (environment: Environment): RawBuilder<unknown> => sql`(
  select *, (quota_mb <> ${UNLIMITED} and used_bytes > quota_mb::numeric * ${MIB})
    or (inode_quota <> ${UNLIMITED} and inodes_used > inode_quota) as is_over
  from (
    select uses.user_id, holder_id, username, quota_mode, disk_quota_mb as quota_mb, inode_quota, file_bytes, inodes,
      sum(bytes) over sharing as used_bytes, sum(inodes) over sharing as inodes_used
    from ${BOUNDS}
    join accounts on accounts.id = account_id and accounts.environment = ${environment}
    join ${uses(environment)} on uses.user_id = account_id
    where disk_quota_mb <> ${UNLIMITED} or inode_quota <> ${UNLIMITED}
    window sharing as (partition by holder_id)
  ) as sums
) as standings`;

/** What a home may hold, once mail, databases and the reseller's other accounts have had theirs. Null is no limit. */
export interface Allowance {
  readonly user_id: string;
  readonly bytes: number | null;
  readonly inodes: number | null;
  readonly is_full: boolean;
}

/** More than any disk has, and still exact as a number. */
const MOST = 2 ** 52;

/** Of each live account that is held to a limit. */
export async function readAllowances(db: Db): Promise<Allowance[]> {
  const least = (room: RawBuilder<unknown>, limit: string): RawBuilder<unknown> =>
    sql`min(least(greatest(${room}, 0), ${MOST}::bigint)) filter (where ${sql.ref(limit)} <> ${UNLIMITED})`;
  const { rows } = await sql<Allowance>`
    select user_id, bool_or(is_over) as is_full,
      ${least(sql`quota_mb::numeric * ${MIB} - used_bytes + file_bytes`, "quota_mb")} as bytes,
      ${least(sql`inode_quota - inodes_used + inodes`, "inode_quota")} as inodes
    from ${standings("live")} where quota_mode <> 'monitor' group by user_id order by user_id
  `.execute(db);
  return rows;
}
