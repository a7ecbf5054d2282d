import type { RequestLog } from "../../access/usage/request-log.js";
import { API_KEY } from "../../signing/credentials.js";
import { type Call, headerOf, type Interceptor } from "./call.js";

const UNKNOWN_ROUTE = "* (unknown)";

/** The key to look up later, for a call that was refused before the lookup: a stale one, say. */
function unresolvedKeyOf(call: Call): string | undefined {
  const apiKey = headerOf(call, "x-api-key");
  return call.key === undefined && apiKey !== undefined && API_KEY.test(apiKey) ? apiKey : undefined;
}

function countUse({ key, receivedAt, ip }: Call): void {
  if (!key) return;
  key.row.request_count++;
  key.row.last_used_at = new Date(receivedAt);
  key.row.last_used_ip = ip;
}

/** Queues a log entry for every call that names a key, however it ends. */
export function logRequest(requestLog: RequestLog): Interceptor<Call> {
  return (next) => (call) => {
    const started = performance.now();
    call.onEnd.push(({ status, reason }) => {
      const unresolvedKey = unresolvedKeyOf(call);
      if (!call.key && !unresolvedKey) return;
      const verified = call.body !== undefined;
      if (verified) countUse(call);
      requestLog.add({
        keyId: call.key?.row.id,
        unresolvedKey,
        verified,
        requestId: call.id,
        receivedAt: call.receivedAt,
        chargedAt: call.chargedAt,
        elapsedMs: performance.now() - started,
        status,
        reason,
        protocol: call.protocol,
        method: call.method,
        target: call.target,
        route: call.endpoint?.route ?? UNKNOWN_ROUTE,
        ip: call.ip,
      });
    });
    return next(call);
  };
}
