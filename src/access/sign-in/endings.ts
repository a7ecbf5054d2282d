import { sql } from "kysely";
import { FULL_ACCESS } from "../../contract/scopes.js";
import type { Core } from "../../core/module.js";
import { accounts } from "../../core/tenancy/accounts.js";
import type { Change, ChangeEvent } from "../../core/tenancy/change.js";
import { HOUR } from "../../support/time.js";
import { type KeyRow, keys } from "../keys/store.js";
import { LIFETIME } from "./sessions.js";

type KeyEvent = ChangeEvent<KeyRow>;

const endLinks = (events: readonly KeyEvent[], { unfiltered }: Change): Promise<unknown> =>
  unfiltered
    .deleteFrom("console_links")
    .where(sql<boolean>`key_id = any(${events.map(({ row }) => row.id)}::uuid[])`)
    .execute();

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
  events.on(
    keys,
    "revoked",
    Object.assign((event: KeyEvent, change: Change) => endLinks([event], change), { together: endLinks }),
  );
  events.on(keys, "regenerated", (event, change) => endLinks([event], change));
  events.on(keys, "updated", (event, change) => {
    const { domain_ids, scopes } = event.row;
    return (domain_ids.length > 0 || !scopes.includes(FULL_ACCESS)) && endLinks([event], change);
  });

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
