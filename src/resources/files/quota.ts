import { sql } from "kysely";
import type { Environment } from "../../../gen/records.js";
import { MIB } from "../../contract/limits.js";
import type { Db } from "../../core/db/database.js";
import type { AccountRow } from "../../core/tenancy/accounts.js";
import type { Reader } from "../../core/tenancy/reader.js";
import type { Quota } from "../../homes/disk/quota.js";
import type { Usage } from "../../homes/disk/tree.js";
import type { HomeOwner, Homes } from "../../homes/homes.js";
import { type Bound, boundsOf } from "../plans/limits.js";
import { diskUseOf } from "./disk-use.js";

export const NO_QUOTA: Quota = { bytes: null, inodes: null };

/** What counts against the plan outside the owner's home. Mail and databases do once the host has been set up for it. */
async function usedElsewhere({ unfiltered, caller }: Reader, bound: Bound, ownerId: string): Promise<Usage> {
  // Unfiltered: a customer sees none of its reseller's other accounts.
  const { rows: held } = await sql`select from disk_limits where user_id = ${ownerId}`.execute(unfiltered);
  if (held.length === 0 && !bound.is_shared) return { bytes: 0, inodes: 0 };
  const own = await diskUseOf(unfiltered, caller.environment, { holder_id: ownerId, is_shared: false });
  const all = bound.is_shared ? await diskUseOf(unfiltered, caller.environment, bound) : own;
  const bytes = (held.length > 0 ? all.bytes : all.file_bytes) - own.file_bytes;
  return { bytes: Math.max(bytes, 0), inodes: Math.max(all.inodes - own.inodes, 0) };
}

/** The limits that writes are held to: what the account's plan and its reseller's leave its home. */
export async function quotaOf(reader: Reader, owner: AccountRow): Promise<Quota> {
  const quota: { -readonly [Name in keyof Quota]: Quota[Name] } = { ...NO_QUOTA };
  for (const bound of await boundsOf(reader, owner)) {
    const most = { bytes: bound.disk_quota_mb * MIB, inodes: bound.inode_quota };
    const kinds = (["bytes", "inodes"] as const).filter((kind) => most[kind] >= 0);
    if (bound.quota_mode === "monitor" || kinds.length === 0) continue;
    const elsewhere = await usedElsewhere(reader, bound, owner.id);
    const room = (kind: keyof Usage): number => Math.max(0, most[kind] - elsewhere[kind]);
    const tighter = kinds.filter((kind) => room(kind) < (quota[kind] ?? Number.POSITIVE_INFINITY));
    for (const kind of tighter) quota[kind] = room(kind);
    if (bound.is_shared) quota.shared = tighter;
    else quota.besides = elsewhere.bytes;
  }
  return quota;
}

/** As `quotaOf`, and an account that is over is measured afresh. Deleting must not depend on that measure. */
export async function quotaForWrite(reader: Reader, homes: Homes, owner: AccountRow): Promise<Quota> {
  const quota = await quotaOf(reader, owner);
  if (quota.bytes === null && quota.inodes === null) return quota;
  const { rows: full } = await sql`select from disk_limits where user_id = ${owner.id} and is_full`.execute(
    reader.unfiltered,
  );
  if (full.length === 0) return quota;
  return homes
    .of(owner, reader.caller.environment)
    .measure()
    .then(
      (known) => ({ ...quota, known }),
      () => quota,
    );
}

/** Measures a home, and keeps the result. */
export async function recordSize(
  db: Db,
  homes: Homes,
  owner: HomeOwner,
  environment: Environment,
  sweptAt: Date | null = null,
): Promise<void> {
  const { bytes, inodes } = await homes.of(owner, environment).measure();
  await sql`
    insert into home_sizes (user_id, environment, bytes, inodes, swept_at)
    select id, ${environment}, ${bytes}, ${inodes}, ${sweptAt} from accounts where id = ${owner.id} for key share
    on conflict (user_id, environment) do update
    set bytes = excluded.bytes, inodes = excluded.inodes, swept_at = coalesce(excluded.swept_at, home_sizes.swept_at)
  `.execute(db);
}
