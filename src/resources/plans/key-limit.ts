import { type KeyRow, keys } from "../../access/keys/store.js";
import type { Core } from "../../core/module.js";
import type { Change, ChangeEvent } from "../../core/tenancy/change.js";
import { lockName } from "../../core/tenancy/free-name.js";
import { boundsOf, limitReached, UNLIMITED, useOf } from "./limits.js";

const isLimited = ({ max_api_keys }: { max_api_keys: number }): boolean => max_api_keys !== UNLIMITED;

/** Holds `max_api_keys` for a new key, however it is made, and for one whose new expiry brings it back. */
export function limitKeys({ events, clock }: Pick<Core, "events" | "clock">): void {
  async function admit({ row, before }: ChangeEvent<KeyRow>, change: Change): Promise<void> {
    const callersOwner = change.caller.key?.owner;
    // The calling key knows its owner's limits, so the usual create needs no query.
    if (callersOwner?.id === row.user_id && !callersOwner.bounds.some(isLimited)) return;
    const bounds = (await boundsOf(change, { id: row.user_id })).filter(isLimited);
    // Held until the commit, so each count has this key and every earlier one.
    for (const { holder_id } of bounds) await lockName(change, `active keys of ${holder_id}`);
    // Read now: if the key expired during the wait, another may have taken its place.
    const now = new Date(clock());
    if (before && (before.expires_at === null || before.expires_at > now)) return;
    for (const bound of bounds) {
      const used = await useOf(change, bound, "max_api_keys", now);
      if (used <= bound.max_api_keys) continue;
      // Unfiltered: the key has passed the filter, though its owner may be in the other environment.
      const owner = change.unfiltered
        .selectFrom("accounts")
        .select(["id", "username"])
        .where("id", "=", row.user_id);
      throw limitReached(bound, await owner.executeTakeFirstOrThrow(), "max_api_keys", used - 1);
    }
  }

  events.on(keys, "created", admit);
  events.on(keys, "updated", (event, change) => "expires_at" in event.changes && admit(event, change));
}
