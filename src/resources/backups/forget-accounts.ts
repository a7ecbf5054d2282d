import { sql } from "kysely";
import { accounts } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Target } from "./archive-file.js";
import { type BackupRow, backups } from "./store.js";

/** A deleted account's own backups go with it, and its domains are erased from those that it shares. */
export function forgetDeletedAccounts(
  events: Events,
  work: Record<
    "tend" | "discard",
    (change: Change, backup: Target & Pick<BackupRow, "copy_status">) => Promise<void>
  >,
): void {
  events.on(accounts, "deleted", async ({ row }, change) => {
    // Unfiltered: the caller need not see these backups, and a live account takes its test data along.
    const db = change.unfiltered;
    const leaving = sql<boolean>`user_id in (select id from accounts where lineage @> array[${row.id}::uuid])`;
    const holding = db.selectFrom("backup_parts").select("backup_id").where(leaving);
    // Locked first, so that of two accounts deleted at once, the second sees that the first has gone.
    const affected = await db
      .selectFrom("backups")
      .select(["id", "environment", "filename", "status", "copy_status"])
      .where("id", "in", holding)
      .orderBy("id")
      .forNoKeyUpdate()
      .execute();

    for (const backup of affected) {
      const { id } = backup;
      const remaining = await db
        .selectFrom("backup_parts")
        .select("backup_id")
        .where("backup_id", "=", id)
        .where(sql<boolean>`not ${leaving} and skipped_because is null`)
        .limit(1)
        .executeTakeFirst();
      // A failed backup has no archive, and its cause may name the account's files.
      if (!remaining || backup.status === "failed") {
        if ((await change.count(backups, { id })) > 0) await change.delete(backups, id);
        else {
          await work.discard(change, backup);
          await db.deleteFrom("backups").where("id", "=", id).execute();
        }
        continue;
      }
      await db
        .updateTable("backups")
        .set({
          accounts_to_erase: sql`accounts_to_erase + 1`,
          copy_status: backup.copy_status && "running",
          copy_error: "",
          restore_error: sql`case when restore_error = '' then '' else 'The cause was erased along with an account' end`,
        })
        .where("id", "=", id)
        .execute();
      await work.tend(change, backup);
    }
  });
}
