import type { Cluster } from "../../access/cluster/cluster.js";
import type { Limiter, SharedLimiter, Usage, Verdict } from "../../access/keys/limiter.js";
import { TIERS, type WindowLimits } from "../../access/keys/tiers.js";
import { ApiError } from "../../contract/api-error.js";
import { SECOND } from "../../support/time.js";
import { countInFlight } from "./burst.js";
import type { Interceptor, SignedCall } from "./call.js";

interface Parts {
  readonly limiter: Limiter;
  readonly cluster: Cluster | undefined;
}

function showUsage({ replyHeaders }: SignedCall, { minute, hour }: Usage): void {
  replyHeaders["x-ratelimit-limit-minute"] = String(minute.limit);
  replyHeaders["x-ratelimit-remaining-minute"] = String(minute.remaining);
  replyHeaders["x-ratelimit-reset-minute"] = String(minute.reset);
  replyHeaders["x-ratelimit-limit-hour"] = String(hour.limit);
  replyHeaders["x-ratelimit-remaining-hour"] = String(hour.remaining);
  replyHeaders["x-ratelimit-reset-hour"] = String(hour.reset);
}

function tooMany(call: SignedCall, allowance: string, wait: number): ApiError {
  const retryAfter = Math.ceil(wait / SECOND);
  const details = `The ${call.key.row.rate_limit_tier} tier allows ${allowance}; try again in ${retryAfter} s`;
  return new ApiError("RATE_LIMIT_EXCEEDED", details, { retryAfter });
}

/** The call's one trip to Redis, if it has a nonce to claim or windows to ask about. */
function consult(
  shared: SharedLimiter,
  call: SignedCall,
  windows: WindowLimits | undefined,
  charging: boolean,
): Promise<Verdict | undefined> | undefined {
  const nonce = call.unsharedNonce;
  call.unsharedNonce = undefined;
  return nonce || windows ? shared.consult({ keyId: call.key.row.id, nonce, windows, charging }) : undefined;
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
      const { id, rate_limit_tier } = call.key.row;
      const windows = call.replyHeaders["x-ratelimit-limit-minute"]
        ? undefined
        : TIERS[rate_limit_tier].windows;
      const usage = await (cluster
        ? consult(cluster.limiter, call, windows, false)
        : windows && limiter.usage(id, windows));
      if (usage) showUsage(call, usage);
      throw error;
    }
  };
}

/** Check 7: the burst, then both windows. A refusal by any of them is charged to none. */
export function limitRate({ limiter, cluster }: Parts): Interceptor {
  const inFlight = countInFlight();

  return (next) => async (call) => {
    const { id, rate_limit_tier } = call.key.row;
    const { windows, burst } = TIERS[rate_limit_tier];
    if (!inFlight.enter(id, burst) && !(await inFlight.enterLater(id, burst)))
      throw tooMany(call, `${burst} requests in flight at once`, SECOND);
    call.onEnd.push(() => inFlight.leave(id));

    const asked = cluster
      ? consult(cluster.limiter, call, windows, true)
      : windows && limiter.charge(id, windows);
    if (cluster && asked) inFlight.awaiting(id, asked);
    const verdict = asked && (await asked);
    if (verdict) {
      showUsage(call, verdict);
      call.chargedAt = verdict.chargedAt;
      if (verdict.wait > 0) {
        const { minute, hour } = verdict;
        const allowance =
          hour.remaining === 0 ? `${hour.limit} requests an hour` : `${minute.limit} requests a minute`;
        throw tooMany(call, allowance, verdict.wait);
      }
    }
    return next(call);
  };
}
