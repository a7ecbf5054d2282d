import pg from "pg";
import { exclusively } from "../app/exclusively.js";
import { rotateMasterKey } from "../app/rotation/rotate.js";
import type { Settings } from "../app/settings.js";
import { assertMigrated } from "../core/db/assert-migrated.js";
import { isUnavailable } from "../core/db/database.js";
import type { Core } from "../core/module.js";
import { messageOf, OperatorError } from "../support/errors.js";
import { withInstallation } from "./recovery.js";

export function blamingDatabase(error: unknown): never {
  if (!(error instanceof pg.DatabaseError || isUnavailable(error)) || Object.hasOwn(Object(error), "syscall"))
    throw error;
  throw new OperatorError(`The database failed (${messageOf(error)}), and the command has not finished.`);
}

export function operate(
  settings: Settings,
  work: (client: pg.Client, core: Core) => Promise<void>,
): Promise<void> {
  return withInstallation(settings, async (core) => {
    await assertMigrated(core.db);
    await exclusively(core.databaseUrl, (client) => work(client, core));
  }).catch(blamingDatabase);
}

export function rotate(settings: Settings): Promise<void> {
  return operate(settings, (_, { db }) => rotateMasterKey(db, settings, console.log));
}
