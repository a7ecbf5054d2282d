import type { Limiter } from "../../access/keys/limiter.js";
import { getOwner } from "../../core/tenancy/accounts.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { MEBIBYTE, monthOf, trafficOf } from "../bandwidth/usage.js";
import { databases } from "../databases/store.js";
import { domains } from "../domains/store.js";
import { mailboxes } from "../email/store.js";
import { ftpAccounts } from "../ftp/store.js";
import { subdomains } from "../subdomains/store.js";
import { describeQuota } from "./quota.js";

export function accountStatsService({ limiter }: { limiter: Limiter }): Handlers<"AccountStatsService"> {
  return {
    async getAccountStats({ id }, tenant) {
      const own = { user_id: (await getOwner(tenant, id)).id };
      const { bytes_used } = await trafficOf(tenant, monthOf(tenant.now), own);
      return {
        ...own,
        domain_count: await tenant.count(domains, own),
        subdomain_count: await tenant.count(subdomains, own),
        email_count: await tenant.count(mailboxes, own),
        ftp_count: await tenant.count(ftpAccounts, own),
        database_count: await tenant.count(databases, own),
        bandwidth_mb: Math.round((bytes_used / MEBIBYTE) * 100) / 100,
      };
    },

    getAccountQuota: ({ user_id }, tenant) => describeQuota(tenant, limiter, user_id),

    getOwnQuota: (_, tenant) => describeQuota(tenant, limiter, undefined),
  };
}
