import type { Db } from "../../core/db/database.js";
import type { Jobs } from "../../core/jobs/jobs.js";
import { accounts } from "../../core/tenancy/accounts.js";
import type { Events } from "../../core/tenancy/events.js";
import { type Clock, HOUR } from "../../support/time.js";
import { keys } from "../keys/store.js";
import { LIFETIME } from "./sessions.js";

/** Ends sign-ins and links together with what they stood on, and clears away those that have lapsed. */
export function endSignIns({
  db,
  events,
  jobs,
  clock,
}: {
  db: Db;
  events: Events;
  jobs: Jobs;
  clock: Clock;
}): void {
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
