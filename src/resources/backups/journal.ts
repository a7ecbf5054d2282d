// Files and records cannot commit together, so the journal decides. `swapping` is set before the first
// rename and cleared in the records' own transaction. Whoever finds it still set puts the old files back,
// and the databases' old contents.

import type { Environment } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import type { Db } from "../../core/db/database.js";
import type { Home, Homes } from "../../homes/homes.js";
import { MINUTE } from "../../support/time.js";
import type { DatabaseServer } from "../databases/database-server.js";
import type { Task } from "./task.js";

interface Parts {
  readonly db: Db;
  readonly homes: Homes;
  readonly databaseServer?: DatabaseServer;
}

export interface Journal {
  readonly id: string;
  readonly environment: Environment;
  readonly user_id: string;
  readonly username: string;
  readonly paths: string[];
  readonly has_dumps: boolean;
}

/** Long enough for a large copy or extraction to end. */
export const HOME_PATIENCE = 10 * MINUTE;

const homeOf = (homes: Homes, { user_id, username, environment }: Journal): Home =>
  homes.of({ id: user_id, username }, environment);

export function setSwapping(db: Db, { id }: Journal, swapping: boolean): Promise<unknown> {
  return db.updateTable("restore_journals").set({ swapping }).where("id", "=", id).execute();
}

export function findJournals(
  db: Db,
  filter: { user_id?: string; environment?: Environment; swapping?: true },
): Promise<Journal[]> {
  return db
    .selectFrom("restore_journals")
    .selectAll()
    .select((row) =>
      row
        .selectFrom("accounts")
        .select("username")
        .whereRef("id", "=", "user_id")
        .$asScalar()
        .$notNull()
        .as("username"),
    )
    .where((where) => where.and(filter))
    .execute();
}

async function releaseDatabases(
  { databaseServer }: Parts,
  journal: Journal,
  keep: "new" | "old",
): Promise<void> {
  if (!journal.has_dumps) return;
  if (!databaseServer)
    throw new ApiError("UNAVAILABLE", "A restore of databases cannot end without the agent");
  await databaseServer.endRestore(journal.id, keep);
}

/** Needs the home's lock. */
export async function undoUnlessCommitted(parts: Parts, journal: Journal): Promise<void> {
  const { db, homes } = parts;
  // The row's lock waits out a commit whose answer was lost.
  const row = db.selectFrom("restore_journals").select("swapping").where("id", "=", journal.id).forUpdate();
  if (!(await row.executeTakeFirst())?.swapping) return;
  await homeOf(homes, journal).unswapTrees({ id: journal.id, paths: journal.paths });
  await releaseDatabases(parts, journal, "old");
  await setSwapping(db, journal, false);
}

/** Makes files and records agree, and removes the trees that lost. Needs the home's lock. */
export async function settle(parts: Parts, journal: Journal): Promise<void> {
  await undoUnlessCommitted(parts, journal);
  await releaseDatabases(parts, journal, "new");
  await homeOf(parts.homes, journal).dropStage({ id: journal.id });
  await parts.db.deleteFrom("restore_journals").where("id", "=", journal.id).execute();
}

/** Settles what a node that died left in an account. Needs `exclusively`, which shows that it has died. */
export async function settleLeftovers(task: Task, user_id: string): Promise<void> {
  const { environment } = task.backup;
  for (const journal of await findJournals(task.db, { user_id, environment }))
    await task.homes.locked(user_id, environment, () => settle(task, journal), { patience: HOME_PATIENCE });
}
