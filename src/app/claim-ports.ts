import { clusterSettings } from "../access/cluster/settings.js";
import { fixedPortOf } from "../core/db/embedded/port.js";
import { gatewaySettings } from "../gateway/settings.js";
import { agentAt } from "../host/back-end/agent-client.js";
import { CLAIM_PORTS } from "../host/confinement/contract.js";
import { hostOf } from "../host/machine/layout.js";
import { READ_BY_HOST } from "../host/machine/settings.js";
import { type Flags, readDeclared } from "../support/read-settings.js";
import { metricsSettings } from "./metrics/settings.js";

const READ = { ...READ_BY_HOST, ...gatewaySettings, ...metricsSettings, ...clusterSettings };

function localPortOf(url: string | undefined, usual: number): number {
  const found = url && /^\w+:\/\/(?:.*@)?(?:localhost|127\.[\d.]+|\[::1\])(?::(\d+))?(?:[/?]|$)/.exec(url);
  return found ? Number(found[1] ?? usual) : 0;
}

/**
 * Has the agent take from accounts the ports that the server and its database are about to listen on, and keep
 * them off those. Without the agent, the start itself says which port is in use.
 */
export async function claimPorts(flags: Flags, env: NodeJS.ProcessEnv): Promise<void> {
  const settings = readDeclared(READ, flags, env);
  if (settings.backEnds.length === 0) return;
  const { port, metricsPort, acmeDirectory, acmePort, databaseUrl, dataDir, redisUrl } = settings;
  const ports = [
    port,
    metricsPort,
    acmeDirectory ? acmePort : 0,
    databaseUrl ? localPortOf(databaseUrl, 5432) : await fixedPortOf(dataDir).catch(() => 0),
    localPortOf(redisUrl, 6379),
  ];
  await agentAt(hostOf(settings))
    .call(CLAIM_PORTS, ports.filter(Boolean))
    .catch(() => {});
}
