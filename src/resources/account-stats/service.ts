import type { Limiter } from "../../access/keys/limiter.js";
import { getOwner } from "../../core/tenancy/accounts.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { MEBIBYTE, monthOf, trafficOf } from "../bandwidth/usage.js";
import { databases } from "../databases/store.js";
import { domains } from "../domains/store.js";
import { mailboxes } from "../email/store.js";
import { diskUseOf } from "../files/disk-use.js";
import { ftpAccounts } from "../ftp/store.js";
import { boundsOf } from "../plans/limits.js";
import { subdomains } from "../subdomains/store.js";
import { type Meter, tightest } from "./meter.js";
import { describeQuota } from "./quota.js";

const toTenths = (amount: number): number => Math.round(amount * 10) / 10;

export function accountStatsService({
  limiter,
  meter,
}: {
  limiter: Limiter;
  meter?: Meter;
}): Handlers<"AccountStatsService"> {
  return {
    async getAccountStats({ id }, tenant) {
      const own = { user_id: (await getOwner(tenant, id)).id };
      const { bytes_used } = await trafficOf(tenant, monthOf(tenant.now), own);
      // Unfiltered: sizes are not resources, and are seen by whoever sees their account.
      const disk = await diskUseOf(tenant.unfiltered, tenant.caller.environment, {
        holder_id: id,
        is_shared: false,
      });
      return {
        ...own,
        domain_count: await tenant.count(domains, own),
        subdomain_count: await tenant.count(subdomains, own),
        email_count: await tenant.count(mailboxes, own),
        ftp_count: await tenant.count(ftpAccounts, own),
        database_count: await tenant.count(databases, own),
        bandwidth_mb: Math.round((bytes_used / MEBIBYTE) * 100) / 100,
        disk_used_mb: Math.round((disk.bytes / MEBIBYTE) * 100) / 100,
      };
    },

    getAccountQuota: ({ user_id }, tenant) => describeQuota(tenant, limiter, user_id),

    getOwnQuota: (_, tenant) => describeQuota(tenant, limiter, undefined),

    async getAccountResourceUsage({ id }, tenant) {
      const account = await getOwner(tenant, id);
      const plans = await boundsOf(tenant, account);
      const use = tenant.caller.environment === "live" ? await meter?.(account.id) : undefined;
      return {
        available: use !== undefined,
        cpu_usage_percent: toTenths(use?.cpuPercent ?? 0),
        cpu_limit_percent: tightest(plans, "cpu_limit_percent") ?? -1,
        memory_usage_mb: toTenths((use?.memoryBytes ?? 0) / MEBIBYTE),
        memory_limit_mb: tightest(plans, "memory_limit_mb") ?? -1,
        process_count: use?.processes ?? 0,
        process_limit: tightest(plans, "process_limit") ?? -1,
        recorded_at: use ? tenant.now : null,
      };
    },
  };
}
