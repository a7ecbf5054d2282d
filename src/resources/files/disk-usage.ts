import { MIB } from "../../contract/limits.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { planOf, UNLIMITED } from "../plans/limits.js";
import type {} from "./access.js";
import { createHomeAccess, type HomeParts } from "./access.js";

const toHundredths = (amount: number): number => Math.round(amount * 100) / 100;

function percentOf(bytes: number, quotaMb: number): number {
  if (quotaMb === UNLIMITED || bytes === 0) return 0;
  return quotaMb === 0 ? 100 : toHundredths((100 * bytes) / (quotaMb * MIB));
}

export function diskUsageService(parts: HomeParts): Handlers<"DiskUsageService"> {
  const { read } = createHomeAccess(parts);
  return {
    async getDiskUsage({ id }, tenant) {
      const { owner, home } = await read(tenant, id);
      const { disk_quota_mb = UNLIMITED, inode_quota = UNLIMITED } = (await planOf(tenant, owner)) ?? {};
      const { bytes, inodes } = await tenant.inTurn("files", () => home.measure());
      return {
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
