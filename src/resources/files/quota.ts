import { sql } from "kysely";
import type { Environment } from "../../../gen/records.js";
import { MIB } from "../../contract/limits.js";
import type { Db } from "../../core/db/database.js";
import type { Core } from "../../core/module.js";
import type { AccountRow } from "../../core/tenancy/accounts.js";
import { BOUNDS } from "../../core/tenancy/bounds.js";
import type { Reader } from "../../core/tenancy/reader.js";
import type { Quota } from "../../homes/disk/quota.js";
import type { Usage } from "../../homes/disk/tree.js";
import type { HomeOwner, Homes } from "../../homes/homes.js";
import { HOUR } from "../../support/time.js";
import { boundsOf, UNLIMITED } from "../plans/limits.js";

export const NO_QUOTA: Quota = { bytes: null, inodes: null };

/** What the other homes under a reseller held when each was last measured. */
async function usedByOthers(reader: Reader, resellerId: string, ownerId: string): Promise<Usage> {
  // Unfiltered: a customer sees none of them.
  const { rows } = await sql<Usage>`
    select coalesce(sum(bytes), 0) as bytes, coalesce(sum(inodes), 0) as inodes
    from home_sizes join accounts on accounts.id = user_id
    where lineage @> array[${resellerId}::uuid] and user_id <> ${ownerId}
      and home_sizes.environment = ${reader.caller.environment}
  `.execute(reader.unfiltered);
  return rows[0] as Usage;
}

/** The limits that writes are held to: the account's own, and what its reseller's plan leaves it. */
export async function quotaOf(reader: Reader, owner: AccountRow): Promise<Quota> {
  const quota: { -readonly [Name in keyof Quota]: Quota[Name] } = { ...NO_QUOTA };
  for (const bound of await boundsOf(reader, owner)) {
    const most = { bytes: bound.disk_quota_mb * MIB, inodes: bound.inode_quota };
    const kinds = (["bytes", "inodes"] as const).filter((kind) => most[kind] >= 0);
    if (bound.quota_mode === "monitor" || kinds.length === 0) continue;
    const others = bound.is_shared ? await usedByOthers(reader, bound.holder_id, owner.id) : undefined;
    const room = (kind: keyof Usage): number => Math.max(0, most[kind] - (others?.[kind] ?? 0));
    const tighter = kinds.filter((kind) => room(kind) < (quota[kind] ?? Number.POSITIVE_INFINITY));
    for (const kind of tighter) quota[kind] = room(kind);
    if (others) quota.shared = tighter;
  }
  return quota;
}

/** Measures a home, for the sum under its reseller's plan. */
export async function recordSize(
  db: Db,
  homes: Homes,
  owner: HomeOwner,
  environment: Environment,
): Promise<void> {
  const { bytes, inodes } = await homes.of(owner, environment).measure();
  await sql`
    insert into home_sizes select id, ${environment}, ${bytes}, ${inodes} from accounts where id = ${owner.id}
    on conflict (user_id, environment) do update set bytes = excluded.bytes, inodes = excluded.inodes
  `.execute(db);
}

/** For what the API did not write, such as a site's own uploads, and for a limit that is new. */
export function measureSharedHomes(parts: Pick<Core, "db" | "jobs" | "logger"> & { homes: Homes }): void {
  const { db, jobs, logger, homes } = parts;
  jobs.recur("Measuring the homes under resellers' quotas", HOUR, async (signal) => {
    const { rows } = await sql<HomeOwner & { environment: Environment }>`
      select id, username, environment from accounts where id in (
        select account_id from ${BOUNDS} where is_shared and quota_mode <> 'monitor'
          and (disk_quota_mb <> ${UNLIMITED} or inode_quota <> ${UNLIMITED}))
    `.execute(db);
    for (const { environment, ...owner } of rows) {
      signal.throwIfAborted();
      await recordSize(db, homes, owner, environment).catch((err) =>
        logger.warn({ err, user_id: owner.id }, "A home could not be measured"),
      );
    }
  });
}
