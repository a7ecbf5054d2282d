import { sql } from "kysely";
import type { RevokeKeyRequest, RevokeKeyResponse } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import type { Change } from "../../core/tenancy/change.js";
import { lockName } from "../../core/tenancy/free-name.js";
import { pastBinding } from "../../core/tenancy/past-binding.js";
import { descendsFrom, freezeDescent } from "./descent.js";
import { keys, MANY_KEYS, statusAt } from "./store.js";

export async function revoke(
  change: Change,
  { id, reason, descendants }: RevokeKeyRequest,
): Promise<RevokeKeyResponse> {
  await freezeDescent(change, (await change.get(keys, id)).user_id);
  if (descendants) await lockName(change, MANY_KEYS);
  const ending = { revoked_at: change.now, revoked_reason: reason };
  const found = await change.lock(keys, id);
  const key = found.revoked_at ? found : await change.update(keys, id, ending, "revoked");
  if (!descendants) {
    const isActive = sql<boolean>`${statusAt(change.now)} = 'active' and ${descendsFrom(id)}`;
    // A count that left out a widened descendant would say that a leak is contained.
    return {
      ...key,
      revoked_descendants: 0,
      active_descendants: await pastBinding(change).count(keys, isActive),
    };
  }

  // Expired ones too, since a later expiry would bring them back.
  const unrevoked = sql<boolean>`revoked_at is null and ${descendsFrom(id)}`;
  const revoked_descendants = await change.updateAll(keys, unrevoked, ending, "revoked");
  if (change.caller.key?.binding && (await pastBinding(change).count(keys, unrevoked)) > 0) {
    const details =
      "One of the key's descendants is wider than the caller, so nothing was revoked; use a wider key";
    throw new ApiError("OUTSIDE_BINDING", details);
  }
  return { ...key, revoked_descendants, active_descendants: 0 };
}
