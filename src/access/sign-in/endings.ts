import { sql } from "kysely";
import { FULL_ACCESS } from "../../contract/scopes.js";
import type { Core } from "../../core/module.js";
import { accounts } from "../../core/tenancy/accounts.js";
import type { Change, ChangeEvent } from "../../core/tenancy/change.js";
import type { Listener } from "../../core/tenancy/events.js";
import { HOUR } from "../../support/time.js";
import { type KeyRow, keys } from "../keys/store.js";
import { LIFETIME } from "./sessions.js";

type KeyEvent = ChangeEvent<KeyRow>;

async function endSignOns(events: readonly KeyEvent[], { unfiltered }: Change): Promise<void> {
  const isTheirs = sql<boolean>`key_id = any(${events.map(({ row }) => row.id)}::uuid[])`;
  // Links first: this waits for one that is being spent, whose sign-in is then found.
  await unfiltered.deleteFrom("console_links").where(isTheirs).execute();
  await unfiltered.deleteFrom("console_sessions").where(isTheirs).execute();
}

const endSignOnsOfKey: Listener<KeyRow> = Object.assign(
  (event: KeyEvent, change: Change) => endSignOns([event], change),
  { together: endSignOns },
);

const maySignOn = ({ domain_ids, scopes }: KeyRow): boolean =>
  domain_ids.length === 0 && scopes.includes(FULL_ACCESS);

/** Ends sign-ins and links together with what they stood on, and clears away those that have lapsed. */
export function endSignIns({
  db,
  events,
  jobs,
  clock,
}: Pick<Core, "db" | "events" | "jobs" | "clock">): void {
  for (const verb of ["suspended", "password_changed"]) {
    events.on(accounts, verb, async ({ row }, { unfiltered }) => {
      await unfiltered.deleteFrom("console_sessions").where("user_id", "=", row.id).execute();
      await unfiltered.deleteFrom("console_links").where("user_id", "=", row.id).execute();
    });
  }
  events.on(keys, "revoked", endSignOnsOfKey);
  events.on(keys, "regenerated", endSignOnsOfKey);
  events.on(keys, "updated", (event, change) => !maySignOn(event.row) && endSignOnsOfKey(event, change));

  jobs.recur("Clearing lapsed sign-ins", HOUR, async () => {
    const now = new Date(clock());
    await db
      .deleteFrom("console_sessions")
      .where("created_at", "<", new Date(clock() - LIFETIME))
      .execute();
    await db.deleteFrom("console_links").where("expires_at", "<", now).execute();
    await db.deleteFrom("guesses").where("window_ends_at", "<", now).execute();
  });
}
