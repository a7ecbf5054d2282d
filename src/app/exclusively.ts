import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import { connectTo } from "../core/db/connect.js";
import { requireSessions } from "../core/db/pooler.js";
import { OperatorError } from "../support/errors.js";

const LOCK =
  "select pg_try_advisory_lock(hashtext('panelgate operation'), hashtext(current_schema())) as held";

/** Runs one rotation, backup or restore at a time. `work` gets the connection that holds the lock. */
export async function exclusively<Result>(
  databaseUrl: string,
  work: (client: pg.Client) => Promise<Result>,
): Promise<Result> {
  await requireSessions(databaseUrl);
  const client = await connectTo(databaseUrl);
  try {
    // PostgreSQL takes a moment to notice that a killed command has gone.
    for (let attempt = 1; !(await client.query(LOCK)).rows[0].held; attempt++) {
      if (attempt === 10)
        throw new OperatorError(
          "A backup, restore or key rotation is running on this database: wait for it.",
        );
      await sleep(100);
    }
    return await work(client);
  } finally {
    await client.end();
  }
}
