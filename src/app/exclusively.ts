import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { clientConfig } from "../core/db/database.js";
import { OperatorError } from "../support/errors.js";

const LOCK =
  "select pg_try_advisory_lock(hashtext('panelgate operation'), hashtext(current_schema())) as held";

/** Runs one rotation, backup or restore at a time. `work` gets the connection that holds the lock. */
export async function exclusively<Result>(
  databaseUrl: string,
  work: (client: pg.Client) => Promise<Result>,
): Promise<Result> {
  const client = new pg.Client(clientConfig(databaseUrl)).on("error", () => {});
  await client.connect();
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
