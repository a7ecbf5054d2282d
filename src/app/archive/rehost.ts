import { existsSync } from "node:fs";
import { sql } from "kysely";
import { type Db, openDatabase } from "../../core/db/database.js";
import { migrate } from "../../core/db/migrate.js";
import type { Lost } from "../../host/back-end/share.js";
import { loadBackEnds } from "../../host/back-ends.js";
import type { Host } from "../../host/machine/layout.js";
import { createSystemUsers } from "../../host/machine/system-users.js";
import { markPending } from "../../host/server/statuses.js";
import { LOST } from "../../resources/domains/losses.js";
import { createLogger } from "../../support/logger.js";
import { blamingStore, type Held } from "./shares.js";

/** At once, since a home's old uid may be somebody else's on this machine. */
async function giveHomesTheirUsers(host: Host, db: Db): Promise<void> {
  const users = createSystemUsers(host, async () => {});
  const accounts = db.selectFrom("accounts").select(["id", "username"]).where("environment", "=", "live");
  for (const account of await accounts.orderBy("created_at").execute())
    if (existsSync(host.homeOf(account.id))) await users.ensure(account);
}

async function forgetOldMachine(host: Host, db: Db, held: readonly Held[]): Promise<Lost[]> {
  const lost: Lost[] = [];
  for (const { name, share, provisioner } of await loadBackEnds()) {
    const dumped = held.find(({ backEnd }) => backEnd === name)?.dumped;
    lost.push(
      ...((await share.store?.findLost?.(host, db, dumped).catch(blamingStore(name, "restored"))) ?? []),
    );
    for (const table of share.derived?.tables ?? []) await sql`delete from ${sql.table(table)}`.execute(db);
    // No daemon here has been seen to serve anything.
    for (const table of provisioner.tables)
      await markPending(db, { [table]: sql`provisioning <> 'recorded'` });
  }
  for (const { table, id, loss } of lost) {
    await sql`
      update ${sql.table(table)} set restore_losses = array_remove(restore_losses, ${LOST[loss]}) || ${LOST[loss]}::text
      where id = ${id}`.execute(db);
  }
  return lost;
}

/** Fits a restored database to this machine, before any server sees it. Returns the rows that it marked. */
export async function rehost(host: Host, databaseUrl: string, held: readonly Held[]): Promise<Lost[]> {
  const db = openDatabase(databaseUrl, createLogger());
  try {
    // An earlier release's has no place for the marks.
    await migrate(db);
    await giveHomesTheirUsers(host, db);
    return await forgetOldMachine(host, db, held);
  } finally {
    await db.destroy();
  }
}
