import type { Role, Tier } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import { grantedBy } from "../../contract/scopes.js";
import type { Caller } from "../../core/tenancy/caller.js";
import { isWithin } from "../../core/tenancy/reach.js";
import { covers, parseStoredRanges } from "../../support/addresses.js";
import { type KeyTerms, reachOfKey } from "./store.js";
import { isHigherTier } from "./tiers.js";

const TIER_BY_ROLE: Readonly<Record<Role, Tier>> = {
  USER: "professional",
  RESELLER: "business",
  ADMIN: "enterprise",
  ROOT: "enterprise",
};

/** The calling key's tier. In the console, where no key calls, the role decides. */
export function highestTierOf({ key, account }: Caller): Tier {
  return key?.row.rate_limit_tier ?? TIER_BY_ROLE[account.role];
}

function excessOver(caller: Caller, terms: KeyTerms): string | undefined {
  const scope = terms.scopes.find((held) => [...grantedBy([held])].some((each) => !caller.granted.has(each)));
  if (scope) return `scopes has ${scope}, which the caller lacks`;
  if (terms.environment === "live" && caller.environment === "test")
    return "environment is live, and the caller's is test";
  const tier = highestTierOf(caller);
  if (isHigherTier(terms.rate_limit_tier, tier))
    return `rate_limit_tier is above the caller's, which is ${tier}`;
  if (!caller.key) return undefined;

  const { row: own, whitelist, binding } = caller.key;
  const ranges = parseStoredRanges(terms.ip_whitelist);
  if (whitelist.length > 0 && (ranges.length === 0 || !ranges.every((range) => covers(whitelist, range)))) {
    return "ip_whitelist must be given, and lie within the caller's";
  }
  if (own.expires_at && (!terms.expires_at || terms.expires_at > own.expires_at)) {
    return `expires_at must be given, and be no later than the caller's, which is ${own.expires_at.toISOString()}`;
  }
  if (own.require_nonce && !terms.require_nonce) return "require_nonce must be true, as the caller's is";
  if (binding && !isWithin(reachOfKey(terms), binding)) {
    return `domain_ids ${binding.dns_records ? "and dns_records " : ""}must be given, and lie within the caller's`;
  }
  return undefined;
}

/** Refuses terms that exceed the caller's in any way. The owner is bounded by what the caller can see. */
export function assertNoStronger(caller: Caller, terms: KeyTerms): void {
  const excess = excessOver(caller, terms);
  if (excess) throw new ApiError("ESCALATION_REFUSED", `The key's ${excess}`);
}
