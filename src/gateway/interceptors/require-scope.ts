import { assertScope } from "../../core/tenancy/caller.js";
import type { Interceptor } from "./call.js";

/** Check 8: the key holds the scope that the RPC declares. */
export const requireScope: Interceptor = (next) => (call) => {
  if (call.endpoint?.scope) assertScope(call.key, call.endpoint.scope);
  return next(call);
};
