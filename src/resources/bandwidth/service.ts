import { getOwner } from "../../core/tenancy/accounts.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { domains } from "../domains/store.js";
import { planOf } from "../plans/limits.js";
import { type CounterParts, startCounting } from "./counter.js";
import { allowanceOf, monthOf, trafficByAccount, trafficOf } from "./usage.js";

/** What every report starts from. */
async function termsOf(
  reader: Reader,
  userId: string | undefined,
  month: string | undefined,
): Promise<{ user_id: string; username: string; month: string; bytes_total: number }> {
  const owner = await getOwner(reader, userId);
  const bytes_total = allowanceOf((await planOf(reader, owner))?.monthly_bandwidth_mb);
  return { user_id: owner.id, username: owner.username, month: month ?? monthOf(reader.now), bytes_total };
}

export function bandwidthService(parts: CounterParts): Handlers<"BandwidthService"> {
  startCounting(parts);

  return {
    async getAccountBandwidth({ id, month }, tenant) {
      const terms = await termsOf(tenant, id, month);
      return { ...terms, ...(await trafficOf(tenant, terms.month, { user_id: id })) };
    },

    async getDomainBandwidth({ id, month }, tenant) {
      const { user_id, domain_name } = await tenant.get(domains, id);
      const terms = await termsOf(tenant, user_id, month);
      const traffic = await trafficOf(tenant, terms.month, { domain_id: id });
      return { ...terms, ...traffic, domain_id: id, domain_name };
    },

    async getBandwidthSummary({ month }, tenant) {
      const terms = await termsOf(tenant, undefined, month);
      const accounts = await trafficByAccount(tenant, terms.month);
      return {
        ...terms,
        bytes_used: accounts.reduce((sum, { bytes_used }) => sum + bytes_used, 0),
        requests: accounts.reduce((sum, { requests }) => sum + requests, 0),
        accounts,
      };
    },
  };
}
