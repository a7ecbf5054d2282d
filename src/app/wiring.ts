import type { LookupFunction } from "node:net";
import { createIdempotentReplies } from "../access/keys/idempotent-replies.js";
import { createKeyCache } from "../access/keys/key-cache.js";
import { createMemoryLimiter } from "../access/keys/memory-limiter.js";
import { loadNonces } from "../access/keys/nonces.js";
import { consoleService } from "../access/sign-in/console-service.js";
import { recordInAuditLog } from "../access/usage/audit-log.js";
import { createRequestLog, loadRecentCharges } from "../access/usage/request-log.js";
import type { Timeouts } from "../contract/limits.js";
import { createJobs, type Jobs } from "../core/jobs/jobs.js";
import type { PasswordCost } from "../core/secrets/passwords.js";
import { createEvents, type Events } from "../core/tenancy/events.js";
import { createTenancy, type Tenancy } from "../core/tenancy/tenant.js";
import { createDoors } from "../gateway/gateway.js";
import { createStack } from "../gateway/interceptors/stack.js";
import type { Address } from "../gateway/listener/address.js";
import type { Exchange } from "../gateway/listener/exchange.js";
import { createHomes } from "../homes/homes.js";
import { startHosting } from "../host/server/hosting.js";
import { publishChanges } from "../resources/webhooks/outbox.js";
import type { Lifecycle } from "../support/lifecycle.js";
import type { Logger } from "../support/logger.js";
import { type Clock, MINUTE } from "../support/time.js";
import type { Installation } from "./installation.js";
import { createHandlers } from "./modules.js";
import type { Settings } from "./settings.js";

export interface Foundation extends Installation {
  readonly settings: Settings;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly lifecycle: Lifecycle;
}

export interface Core extends Foundation {
  readonly events: Events;
  readonly tenancy: Tenancy;
  readonly jobs: Jobs;
}

/** What only a server needs, and tests replace. */
export interface Replaceable {
  readonly timeouts: Timeouts;
  /** Resolves the names that tenants give. */
  readonly lookup: LookupFunction;
  readonly passwordCost: PasswordCost;
}

/** What it takes to make an audited change. Commands that work beside a running server need no more. */
export function wireCore(foundation: Foundation): Core {
  const events = createEvents();
  const jobs = createJobs(foundation);
  events.onAny(recordInAuditLog);
  events.onAny(publishChanges(jobs, foundation.logger));
  return {
    ...foundation,
    events,
    tenancy: createTenancy({ ...foundation, events }),
    jobs,
  };
}

async function wireParts(core: Core, replaceable: Replaceable, address: Address) {
  const { db, clock, lifecycle } = core;
  const limiter = createMemoryLimiter(clock, await loadRecentCharges(db, clock()));
  lifecycle.every(MINUTE, "Sweeping rate limits", limiter.sweep);
  const requestLog = createRequestLog(core);
  const { redisUrl } = core.settings;
  const cluster = redisUrl
    ? await (await import("../access/cluster/cluster.js")).joinCluster({
        ...core,
        redisUrl,
        limiter,
        requestLog,
      })
    : undefined;
  return {
    ...core,
    ...replaceable,
    address,
    cluster,
    limiter: cluster?.limiter ?? limiter,
    keyCache: createKeyCache({ ...core, cluster }),
    requestLog,
    nonces: await loadNonces(core),
    idempotentReplies: createIdempotentReplies(core),
    ...(await startHosting(core, createHomes(core))),
  };
}

export type Parts = Awaited<ReturnType<typeof wireParts>>;

/** Joins everything together. Each part names what it needs, and takes only that from `parts`. */
export async function wireServer(
  core: Core,
  replaceable: Replaceable,
  address: Address,
): Promise<(exchange: Exchange) => Promise<void>> {
  const parts = await wireParts(core, replaceable, address);
  const handlers = await createHandlers(parts);
  const consoleHandlers = consoleService(parts);
  let stack = createStack({ ...parts, handlers, consoleHandlers });
  if (core.settings.metricsPort)
    stack = await (await import("./metrics/serve-metrics.js")).serveMetrics(parts, stack);
  core.jobs.start();
  return createDoors({ ...parts, stack });
}
