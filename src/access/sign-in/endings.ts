import type { Core } from "../../core/module.js";
import { accounts } from "../../core/tenancy/accounts.js";
import { HOUR } from "../../support/time.js";
import { keys } from "../keys/store.js";
import { LIFETIME } from "./sessions.js";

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
  for (const verb of ["revoked", "regenerated"]) {
    events.on(keys, verb, ({ row }, { unfiltered }) =>
      unfiltered.deleteFrom("console_links").where("key_id", "=", row.id).execute(),
    );
  }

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
