import type { AccountQuota, LimitUse } from "../../../gen/records.js";
import { allowancesOf, type Limiter } from "../../access/keys/limiter.js";
import { getOwner } from "../../core/tenancy/accounts.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { allowanceOf, monthOf, trafficOf } from "../bandwidth/usage.js";
import { diskUseOf } from "../files/disk-use.js";
import {
  type Bound,
  boundsOf,
  COUNTED,
  type Feature,
  type Limit,
  UNLIMITED,
  useOf,
} from "../plans/limits.js";

const FEATURES: readonly Feature[] = [
  "ftp_access_enabled",
  "mysql_access_enabled",
  "cron_jobs_enabled",
  "ssl_enabled",
  "backup_enabled",
];

type Holder = Pick<Bound, "holder_id" | "is_shared">;

export async function describeQuota(
  reader: Reader,
  limiter: Limiter,
  userId: string | undefined,
): Promise<AccountQuota> {
  const owner = await getOwner(reader, userId);
  const bounds = await boundsOf(reader, owner);
  const own = bounds.find(({ holder_id }) => holder_id === owner.id);
  const self = { holder_id: owner.id, is_shared: owner.role === "RESELLER" };

  async function describe(
    name: Limit | "api_requests_per_minute",
    measure: (holder: Holder) => Promise<number>,
  ): Promise<LimitUse> {
    const used = await measure(self);
    const rooms = [];
    for (const bound of bounds.filter((each) => each[name] !== UNLIMITED))
      rooms.push(Math.max(0, bound[name] - (bound === own ? used : await measure(bound))));
    const remaining = rooms.length > 0 ? Math.min(...rooms) : UNLIMITED;
    return { name, limit: own?.[name] ?? UNLIMITED, used, remaining };
  }

  async function requestsOf({ holder_id }: Holder): Promise<number> {
    const allowances = allowancesOf(bounds.filter((bound) => bound.holder_id === holder_id));
    return (await limiter.usage(holder_id, undefined, allowances)).accounts[0]?.used ?? 0;
  }

  const limits = [];
  for (const name of Object.keys(COUNTED) as Limit[])
    limits.push(await describe(name, (holder) => useOf(reader, holder, name)));
  limits.push(await describe("api_requests_per_minute", requestsOf));
  // Unfiltered: sizes are not resources, and are seen by whoever sees their account.
  const disk = await diskUseOf(reader.unfiltered, reader.caller.environment, self);
  return {
    user_id: owner.id,
    username: owner.username,
    plan_id: owner.plan_id,
    plan_name: owner.plan_name,
    bandwidth_quota_bytes: allowanceOf(own?.monthly_bandwidth_mb),
    bandwidth_used_bytes: (await trafficOf(reader, monthOf(reader.now), { user_id: owner.id })).bytes_used,
    disk_quota_mb: own?.disk_quota_mb ?? UNLIMITED,
    inode_quota: own?.inode_quota ?? UNLIMITED,
    disk_used_bytes: disk.bytes,
    inodes_used: disk.inodes,
    limits,
    lacking_features: FEATURES.filter((feature) => bounds.some((bound) => !bound[feature])),
  };
}
