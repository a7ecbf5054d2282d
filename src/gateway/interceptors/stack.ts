import type { KeyCache } from "../../access/keys/key-cache.js";
import type { RequestLog } from "../../access/usage/request-log.js";
import { authenticate } from "./authenticate.js";
import { type Call, headerOf, type Interceptor, type Next } from "./call.js";
import { dispatch, dispatchUnsigned } from "./dispatch.js";
import { limitRate, showUnchargedUsage } from "./limit-rate.js";
import { logRequest } from "./log-request.js";
import { requireAddress } from "./require-address.js";
import { requireScope } from "./require-scope.js";
import { requireUsableKey } from "./require-usable-key.js";
import { settleChanges } from "./settle-changes.js";
import { isFromConsole, type SignedInParts, serveConsole } from "./signed-in.js";

export interface StackParts extends SignedInParts {
  readonly keyCache: KeyCache;
  readonly requestLog: RequestLog;
}

/** The one way from any door to any handler. */
export function createStack(parts: StackParts): Next<Call> {
  const checks: Interceptor[] = [
    showUnchargedUsage(parts),
    requireUsableKey(parts.clock),
    requireAddress,
    limitRate(parts),
    requireScope,
    settleChanges(parts.cluster),
  ];
  const checked = checks.reduceRight((next, check) => check(next), dispatch(parts));
  const signed = logRequest(parts.requestLog)(authenticate(parts)(checked));
  const unsigned = dispatchUnsigned(parts);
  const signedIn = serveConsole(parts);

  return (call) => {
    if (isFromConsole(call)) return signedIn(call);
    // A key's call to an unknown path is checked like any other, so that it shows in the key's logs.
    const isSigned = call.endpoint?.signed ?? headerOf(call, "x-api-key") !== undefined;
    return isSigned ? signed(call) : unsigned(call);
  };
}
