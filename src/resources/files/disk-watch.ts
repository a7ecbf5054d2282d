import { sql } from "kysely";
import { DiskQuotaEventSchema } from "../../../gen/panelgate/v1/disk_usage_pb.js";
import type { Environment } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import { isUnavailable } from "../../core/db/database.js";
import type { Core } from "../../core/module.js";
import type { Subject } from "../../core/tenancy/change.js";
import type { HomeOwner, Homes } from "../../homes/homes.js";
import { SECOND } from "../../support/time.js";
import { UNLIMITED } from "../plans/limits.js";
import { FILE } from "./access.js";
import { diskUseOf, standings } from "./disk-use.js";
import { recordSize } from "./quota.js";
import { type DiskSettings, turnOf } from "./settings.js";

export const DISK_QUOTA: Subject = {
  noun: "disk_quota",
  verbs: ["exceeded", "cleared"],
  schema: DiskQuotaEventSchema,
  readScope: "accounts:read",
  nameField: "username",
};

interface Parts extends Pick<Core, "db" | "clock" | "events" | "jobs" | "logger" | "tenancy"> {
  readonly homes: Homes;
  readonly settings: DiskSettings;
}

const HOMES_PER_TURN = 200;
/** A home that is over is measured in every turn, and one turn later for each so many files. */
const FILES_PER_TURN = 50_000;

async function measureDueHomes(parts: Parts, environment: Environment, signal: AbortSignal): Promise<void> {
  const { db, clock, homes, logger, settings } = parts;
  const now = new Date(clock());
  const age = sql`extract(epoch from ${now}::timestamptz - swept_at)`;
  const { rows } = await sql<HomeOwner>`
    select id, username from accounts left join home_sizes on user_id = id and home_sizes.environment = ${environment}
    where accounts.environment = ${environment} and (
      swept_at is null or ${age} >= ${settings.diskInterval} or (
        ${age} >= inodes / ${FILES_PER_TURN} * ${turnOf(settings) / SECOND}::numeric
        and id in (select user_id from ${standings(environment)} where is_over)))
    order by swept_at nulls first limit ${HOMES_PER_TURN}
  `.execute(db);
  for (const owner of rows) {
    signal.throwIfAborted();
    try {
      await recordSize(db, homes, owner, environment, now);
    } catch (err) {
      if (isUnavailable(err)) throw err;
      // The agent is away, so the last measures stand.
      if (err instanceof ApiError && err.reason === "UNAVAILABLE") return;
      logger.warn({ err, user_id: owner.id }, "A home could not be measured");
    }
  }
}

/** The mark commits with its event, so a crossing is announced once, by whichever node is first. */
async function announceCrossings({ db, tenancy }: Parts, environment: Environment): Promise<void> {
  const { rows } = await sql<{ id: string; is_over: boolean; is_shared: boolean }>`
    select accounts.id, accounts.id as user_id, username, not home.is_over as is_over, role = 'RESELLER' as is_shared,
      coalesce(disk_quota_mb, ${UNLIMITED}) as quota_mb, coalesce(inode_quota, ${UNLIMITED}) as inode_quota
    from home_sizes as home join accounts on accounts.id = home.user_id left join plans on plans.id = plan_id
    where home.environment = ${environment} and accounts.environment = ${environment} and home.is_over <> (
      accounts.id in (select holder_id from ${standings(environment)} where is_over))
  `.execute(db);
  for (const row of rows) {
    const { id, is_over, is_shared } = row;
    await (await tenancy.forSystem(environment)).change(async (change) => {
      const { numAffectedRows } = await sql`
        with owner as (select id from accounts where id = ${id} for key share)
        update home_sizes set is_over = ${is_over} from owner
        where user_id = owner.id and environment = ${environment} and is_over <> ${is_over}
      `.execute(change.unfiltered);
      if (!numAffectedRows) return {};
      const use = await diskUseOf(change.unfiltered, environment, { holder_id: id, is_shared });
      const event = { ...row, used_bytes: use.bytes, inodes_used: use.inodes };
      await change.announce(DISK_QUOTA, is_over ? "exceeded" : "cleared", event);
      return {};
    });
  }
}

/** Measures each home at intervals, since a site's own programs write there too, and says who has crossed a limit. */
export function watchDiskUse(parts: Parts): void {
  parts.events.onAny(async ({ subject, ownerId }, change) => {
    if (subject !== FILE) return;
    await sql`
      update home_sizes set swept_at = null
      where user_id = ${ownerId} and environment = ${change.caller.environment} and swept_at is not null
    `.execute(change.unfiltered);
  });
  parts.jobs.recur("Measuring the use of the disk", turnOf(parts.settings), async (signal) => {
    for (const environment of ["live", "test"] as const) {
      await measureDueHomes(parts, environment, signal);
      await announceCrossings(parts, environment);
    }
  });
}
