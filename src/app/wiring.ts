import type { LookupFunction } from "node:net";
import { startAccess } from "../access/access.js";
import { ENDPOINTS } from "../contract/api.js";
import type { Timeouts } from "../contract/limits.js";
import { type Core, startModules } from "../core/module.js";
import type { PasswordCost } from "../core/secrets/passwords.js";
import { createGateway } from "../gateway/gateway.js";
import type { Address } from "../gateway/listener/address.js";
import type { Exchange } from "../gateway/listener/exchange.js";
import { createHomes } from "../homes/homes.js";
import { startHosting } from "../host/server/hosting.js";
import type { ApiPort } from "../resources/ssl/api-certificate.js";
import { MODULES } from "./modules.js";
import type { Settings } from "./settings.js";

/** What only a server needs, and tests replace. */
export interface Replaceable {
  readonly timeouts: Timeouts;
  /** Resolves the names that tenants give. */
  readonly lookup: LookupFunction;
  readonly passwordCost: PasswordCost;
}

/** Joins everything together. Each part names what it needs, and takes only that from `parts`. */
export async function wireServer(
  core: Core & { settings: Settings },
  replaceable: Replaceable,
  port: { address: Address; apiPort: ApiPort },
): Promise<(exchange: Exchange) => Promise<void>> {
  const parts = {
    ...core,
    ...replaceable,
    ...port,
    endpoints: ENDPOINTS,
    ...(await startAccess(core)),
    ...(await startHosting(core, createHomes(core))),
  };
  const handlers = await startModules(MODULES, parts);
  const counting = core.settings.metricsPort
    ? await (await import("./metrics/serve-metrics.js")).serveMetrics(parts)
    : undefined;
  const gateway = createGateway({ ...parts, handlers }, counting);
  core.jobs.start();
  return gateway;
}
