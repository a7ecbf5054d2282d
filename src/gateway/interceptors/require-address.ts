import { ApiError } from "../../contract/api-error.js";
import { coversAddress } from "../../support/addresses.js";
import type { Interceptor } from "./call.js";

/** Check 6: the caller is on the key's whitelist, if it has one. */
export const requireAddress: Interceptor = (next) => (call) => {
  const { whitelist } = call.key;
  if (whitelist.length > 0 && !coversAddress(whitelist, call.ip)) {
    const address = call.ip || "An address that X-Forwarded-For does not give legibly";
    throw new ApiError("IP_NOT_ALLOWED", `${address} is not on this key's ip_whitelist`);
  }
  return next(call);
};
