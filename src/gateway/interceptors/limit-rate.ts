import type { WindowUse } from "../../../gen/records.js";
import type { Cluster } from "../../access/cluster/cluster.js";
import {
  ALLOWANCE_PREFIX,
  type Limiter,
  tightestOf,
  type Usage,
  type Verdict,
} from "../../access/keys/limiter.js";
import { TIERS } from "../../access/keys/tiers.js";
import { ApiError } from "../../contract/api-error.js";
import { SECOND } from "../../support/time.js";
import { countInFlight } from "./burst.js";
import type { Interceptor, SignedCall } from "./call.js";

interface Parts {
  readonly limiter: Limiter;
  readonly cluster: Cluster | undefined;
}

const headersOf = (window: string) =>
  ({
    limit: `x-ratelimit-limit-${window}`,
    remaining: `x-ratelimit-remaining-${window}`,
    reset: `x-ratelimit-reset-${window}`,
  }) as const;
const [MINUTE, HOUR, ACCOUNT] = [headersOf("minute"), headersOf("hour"), headersOf("account")];

function showWindow({ replyHeaders }: SignedCall, names: typeof MINUTE, use: WindowUse | undefined): void {
  if (!use) return;
  replyHeaders[names.limit] = String(use.limit);
  replyHeaders[names.remaining] = String(use.remaining);
  replyHeaders[names.reset] = String(use.reset);
}

function showUsage(call: SignedCall, usage: Usage): void {
  showWindow(call, MINUTE, usage.minute);
  showWindow(call, HOUR, usage.hour);
  showWindow(call, ACCOUNT, tightestOf(usage));
}

function tooMany(rule: string, wait: number): ApiError {
  const retryAfter = Math.ceil(wait / SECOND);
  return new ApiError("RATE_LIMIT_EXCEEDED", `${rule}; try again in ${retryAfter} s`, { retryAfter });
}

function fullWindow({ key }: SignedCall, { minute, hour, accounts }: Usage): string {
  const tier = `The ${key.row.rate_limit_tier} tier allows`;
  if (hour?.remaining === 0) return `${tier} ${hour.limit} requests an hour`;
  if (minute?.remaining === 0) return `${tier} ${minute.limit} requests a minute`;
  const full = key.allowances[accounts.findIndex(({ remaining }) => remaining === 0)];
  const whose = full?.id === ALLOWANCE_PREFIX + key.owner.id ? "account's" : "reseller's";
  return `The ${whose} plan allows ${full?.limit} requests a minute, over all the keys that it covers`;
}

const isLimited = ({ key }: SignedCall): boolean =>
  TIERS[key.row.rate_limit_tier].windows !== undefined || key.allowances.length > 0;

/** The call's one trip to Redis, if it has a nonce to claim or windows to ask about. */
function consult(
  { limiter }: Cluster,
  call: SignedCall,
  asksWindows: boolean,
  charging: boolean,
): Promise<Verdict> | undefined {
  const { key, unsharedNonce: nonce } = call;
  call.unsharedNonce = undefined;
  const keyId = key.row.id;
  if (!asksWindows) return nonce && limiter.consult({ keyId, nonce, windows: undefined, charging: false });
  const { windows } = TIERS[key.row.rate_limit_tier];
  return limiter.consult({ keyId, nonce, windows, allowances: key.allowances, charging });
}

/**
 * Gives a limited key its X-RateLimit headers on a refusal that came before it was charged. With several
 * nodes this is also when such a call's nonce is claimed, and a reused one is the earlier refusal.
 */
export function showUnchargedUsage({ limiter, cluster }: Parts): Interceptor {
  return (next) => async (call) => {
    try {
      return await next(call);
    } catch (error) {
      if (error instanceof ApiError && error.reason === "NONCE_REUSED") throw error;
      const { key, replyHeaders } = call;
      const isOwed = isLimited(call) && !replyHeaders[MINUTE.limit] && !replyHeaders[ACCOUNT.limit];
      const usage = await (cluster
        ? consult(cluster, call, isOwed, false)
        : isOwed && limiter.usage(key.row.id, TIERS[key.row.rate_limit_tier].windows, key.allowances));
      if (usage) showUsage(call, usage);
      throw error;
    }
  };
}

/** Check 7: the burst, then the key's windows and its account's. A refusal by any of them is charged to none. */
export function limitRate({ limiter, cluster }: Parts): Interceptor {
  const inFlight = countInFlight();

  return (next) => async (call) => {
    const { id, rate_limit_tier } = call.key.row;
    const { windows, burst } = TIERS[rate_limit_tier];
    if (!inFlight.enter(id, burst) && !(await inFlight.enterLater(id, burst)))
      throw tooMany(`The ${rate_limit_tier} tier allows ${burst} requests in flight at once`, SECOND);
    call.onEnd.push(() => inFlight.leave(id));

    const asked = cluster
      ? consult(cluster, call, isLimited(call), true)
      : isLimited(call) && limiter.charge(id, windows, call.key.allowances);
    if (cluster && asked) inFlight.awaiting(id, asked);
    const verdict = asked && (await asked);
    if (verdict) {
      showUsage(call, verdict);
      call.chargedAt = verdict.chargedAt;
      if (verdict.wait > 0) throw tooMany(fullWindow(call, verdict), verdict.wait);
    }
    return next(call);
  };
}
