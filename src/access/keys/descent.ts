import { isDeepStrictEqual } from "node:util";
import { sql } from "kysely";
import { ApiError, lostRace } from "../../contract/api-error.js";
import { defineStatement } from "../../core/db/statement.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Listener } from "../../core/tenancy/events.js";
import { lockName, shareName } from "../../core/tenancy/free-name.js";
import type { Condition } from "../../core/tenancy/resource.js";
import { type KeyRow, TERMS } from "./store.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    key_descent: Descent;
  }
}

interface Descent {
  parent_id: string;
  child_id: string;
  user_id: string;
}

const insertDescent = defineStatement<Descent>((db, { parent_id, child_id, user_id }) =>
  db
    .insertInto("key_descent")
    .values({ parent_id, child_id, user_id })
    .onConflict((conflict) => conflict.doNothing()),
);

/** For a key whose secret the caller is about to see. */
export const recordDescent: Listener<KeyRow> = ({ row: { id, user_id } }, { caller: { key }, unfiltered }) =>
  key &&
  key.row.id !== id &&
  insertDescent.queue(unfiltered, { parent_id: key.row.id, child_id: id, user_id });

export const descendsFrom = (id: string): Condition => sql`id in (select descendants_of(${id}))`;

const descentUnder = (accountId: string): string => `descent under ${accountId}`;

/**
 * Waits for the keys that are being minted by the keys of this account and of those beneath it, and holds off
 * any more until the change ends. A key's descendants all belong to those accounts.
 */
export const freezeDescent = (change: Change, ownerId: string): Promise<void> =>
  lockName(change, descentUnder(ownerId));

/** The first lock of a change that hands out a secret. `confirmCaller` must follow. */
export async function joinDescent(change: Change): Promise<void> {
  for (const id of change.caller.key?.owner.lineage ?? []) await shareName(change, descentUnder(id));
}

const readKey = defineStatement<{ id: string }, KeyRow>((db, { id }) =>
  db
    .selectFrom("api_keys")
    .select([...TERMS, "revoked_at"])
    .where("id", "=", id),
);

/**
 * Refuses a caller that was revoked or edited while it waited for the change's locks. Otherwise a key could
 * undo its own narrowing, with a call that was let in just before.
 */
export async function confirmCaller({ caller: { key }, unfiltered }: Change): Promise<void> {
  if (!key) return;
  // Unfiltered: it is the caller's own row.
  const [present] = await readKey.run(unfiltered, { id: key.row.id });
  if (!present) throw new ApiError("INVALID_API_KEY", "The key was deleted during this call");
  if (present.revoked_at) throw new ApiError("KEY_REVOKED", "The key was revoked during this call");
  if (TERMS.some((name) => !isDeepStrictEqual(present[name], key.row[name])))
    throw lostRace("The calling key was edited during this call; try again");
}
