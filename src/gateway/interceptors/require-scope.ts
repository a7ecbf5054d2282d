import { assertScope, assertUnbound } from "../../core/tenancy/caller.js";
import type { Interceptor } from "./call.js";

/** Check 8: the key holds the scope that the RPC declares, and is not bound unless the RPC allows that. */
export const requireScope: Interceptor = (next) => (call) => {
  if (call.endpoint?.scope) assertScope(call.key, call.endpoint.scope);
  if (call.endpoint && !call.endpoint.rule.boundKeys) assertUnbound(call, `call ${call.endpoint.route}`);
  return next(call);
};
