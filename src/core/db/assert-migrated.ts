import { sql } from "kysely";
import { OperatorError } from "../../support/errors.js";
import type { Db } from "./database.js";
import { MIGRATIONS } from "./migrations/index.js";

/** Only a server migrates, so a command from a newer release may find the database behind. */
export async function assertMigrated(db: Db): Promise<void> {
  const { rows } = await sql`select from panelgate_migrations`.execute(db);
  if (rows.length === Object.keys(MIGRATIONS).length) return;
  throw new OperatorError(
    "The database is from an earlier release: use that release's command, or start this one's server first.",
  );
}
