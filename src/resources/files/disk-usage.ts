import { MIB } from "../../contract/limits.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { planOf, UNLIMITED } from "../plans/limits.js";
import { createHomeAccess, type HomeParts } from "./access.js";
import { diskUseOf } from "./disk-use.js";
import { recordSize } from "./quota.js";

const toHundredths = (amount: number): number => Math.round(amount * 100) / 100;

function percentOf(bytes: number, quotaMb: number): number {
  if (quotaMb === UNLIMITED || bytes === 0) return 0;
  return quotaMb === 0 ? 100 : toHundredths((100 * bytes) / (quotaMb * MIB));
}

export function diskUsageService(parts: HomeParts): Handlers<"DiskUsageService"> {
  const { read } = createHomeAccess(parts);
  return {
    async getDiskUsage({ id }, tenant) {
      const { owner } = await read(tenant, id);
      const { disk_quota_mb = UNLIMITED, inode_quota = UNLIMITED } = (await planOf(tenant, owner)) ?? {};
      const { environment } = tenant.caller;
      // Unfiltered: sizes are not resources, and are seen by whoever sees their account.
      const db = tenant.unfiltered;
      await tenant.inTurn("files", () => recordSize(db, parts.homes, owner, environment));
      const { bytes, inodes, ...kinds } = await diskUseOf(db, environment, {
        holder_id: owner.id,
        is_shared: false,
      });
      return {
        ...kinds,
        user_id: owner.id,
        used_mb: toHundredths(bytes / MIB),
        quota_mb: disk_quota_mb,
        usage_percent: percentOf(bytes, disk_quota_mb),
        used_bytes: bytes,
        inodes_used: inodes,
        inode_quota,
      };
    },
  };
}
