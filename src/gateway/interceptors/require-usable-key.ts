import { ApiError } from "../../contract/api-error.js";
import type { Clock } from "../../support/time.js";
import type { Interceptor } from "./call.js";

/** Check 5. It follows the signature, so only a holder of the secret learns the key's state. */
export function requireUsableKey(clock: Clock): Interceptor {
  return (next) => (call) => {
    const { row, owner } = call.key;
    if (row.revoked_at)
      throw new ApiError("KEY_REVOKED", "A revoked key cannot be used again; create another");
    if (row.expires_at && row.expires_at.getTime() <= clock()) {
      throw new ApiError("KEY_EXPIRED", `The key expired at ${row.expires_at.toISOString()}`);
    }
    if (owner.suspended)
      throw new ApiError("ACCOUNT_SUSPENDED", `The key's owner, ${owner.username}, is suspended`);
    return next(call);
  };
}
