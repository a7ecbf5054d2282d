import type { Cluster } from "../../access/cluster/cluster.js";
import type { Endpoint } from "../../contract/endpoints.js";
import type { Interceptor } from "./call.js";

const SERVICES = ["KeyService", "AccountService", "PlanService"];

export const mayRepeatChange = (endpoint: Endpoint | undefined): boolean =>
  endpoint?.write === true && endpoint.successStatus === 200 && SERVICES.includes(endpoint.rpc.parent.name);

/**
 * A change of a key, an owner or a plan waits for the other nodes by itself. This is for its repeat, sent because
 * the first node died after its commit: the repeat changes nothing, and must not return sooner.
 */
export function settleChanges(cluster: Cluster | undefined): Interceptor {
  if (!cluster) return (next) => next;
  return (next) => (call) =>
    mayRepeatChange(call.endpoint) ? next(call).finally(cluster.settle) : next(call);
}
