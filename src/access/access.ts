import type { Core } from "../core/module.js";
import type { ValuesOf } from "../support/read-settings.js";
import { MINUTE } from "../support/time.js";
import type { clusterSettings } from "./cluster/settings.js";
import { createIdempotentReplies } from "./keys/idempotent-replies.js";
import { createKeyCache } from "./keys/key-cache.js";
import { createMemoryLimiter } from "./keys/memory-limiter.js";
import { loadNonces } from "./keys/nonces.js";
import { createRequestLog, loadRecentCharges } from "./usage/request-log.js";

interface Parts extends Core {
  readonly settings: ValuesOf<typeof clusterSettings> & { readonly logRetentionDays: number };
}

/** What the gateway checks a call against. */
export async function startAccess(core: Parts) {
  const { db, clock, lifecycle } = core;
  const limiter = createMemoryLimiter(clock, await loadRecentCharges(db, clock()));
  lifecycle.every(MINUTE, "Sweeping rate limits", limiter.sweep);
  const requestLog = createRequestLog(core);
  const { redisUrl } = core.settings;
  const cluster = redisUrl
    ? await (await import("./cluster/cluster.js")).joinCluster({
        ...core,
        redisUrl,
        limiter,
        requestLog,
      })
    : undefined;
  return {
    cluster,
    limiter: cluster?.limiter ?? limiter,
    keyCache: createKeyCache({ ...core, cluster }),
    requestLog,
    nonces: await loadNonces(core),
    idempotentReplies: createIdempotentReplies(core),
  };
}
