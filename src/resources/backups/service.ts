import { sql } from "kysely";
import { ApiError } from "../../contract/api-error.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { awaitEnd } from "./await-end.js";
import { checksumsOf, download } from "./download.js";
import { acceptLosses } from "./holders.js";
import { assertNotRestoring, assertRestorable } from "./rules.js";
import { type StartParts, startBackup } from "./start-backup.js";
import { backups, findBackup } from "./store.js";
import { startBackupWork, type WorkParts } from "./work.js";

export async function backupService(parts: WorkParts & StartParts): Promise<Handlers<"BackupService">> {
  const work = await startBackupWork(parts);
  return {
    createBackup: (request, tenant) => tenant.change((change) => startBackup(parts, change, request)),

    listBackups({ user_id, domain_id, ...paging }, tenant) {
      if (!domain_id) return tenant.list(backups, paging, { user_id });
      const owned = user_id ? sql`user_id = ${user_id}` : sql`true`;
      const holding = sql`id in (select backup_id from backup_parts where domain_id = ${domain_id} and skipped_because is null)`;
      return tenant.list(backups, paging, sql<boolean>`${owned} and ${holding}`);
    },

    getBackup: ({ filename }, tenant) => findBackup(tenant, filename),

    async restoreBackup({ filename, domain_names, wait_seconds }, tenant) {
      const started = await tenant.change(async (change) => {
        const backup = await change.lock(backups, (await findBackup(change, filename)).id);
        assertRestorable(backup, domain_names);
        const names = domain_names.length > 0 ? domain_names : backup.domain_names;
        // Unfiltered: the backup is locked through the filter.
        const parts = await change.unfiltered
          .updateTable("backup_parts")
          .set({ restore_state: sql`case when domain_name = any(${names}::text[]) then 'chosen' end` })
          .where("backup_id", "=", backup.id)
          .returning(["length", "restore_state"])
          .execute();
        await work.tend(change, backup);
        const restore = {
          restore_status: "running",
          restore_by: change.caller.account.id,
          restore_begun: false,
          restore_error: "",
          restore_reason: null,
          restore_bytes_done: 0,
          restore_bytes_total: parts.reduce(
            (sum, part) => sum + (part.restore_state ? 2 * part.length : 0),
            0,
          ),
          restore_finished_at: null,
        } as const;
        return change.update(backups, backup.id, restore, "restore_started");
      });
      const backup = await awaitEnd(tenant, backups, started, "restore_status", wait_seconds);
      if (backup.restore_reason) throw new ApiError(backup.restore_reason, backup.restore_error);
      return { ...started, ...backup };
    },

    acceptLosses: ({ domain_id }, tenant) =>
      tenant.change(async (change) => ({ accepted: await acceptLosses(change, domain_id) })),

    downloadBackup: (request, tenant) => download({ ...parts, ...work }, tenant, request),

    getBackupChecksums: ({ filename }, tenant) =>
      tenant.inTurn("archives", () => checksumsOf({ ...parts, ...work }, tenant, filename)),

    deleteBackup: ({ filename }, tenant) =>
      tenant.change(async (change) => {
        const backup = await change.lock(backups, (await findBackup(change, filename)).id);
        assertNotRestoring(backup);
        return change.delete(backups, backup.id);
      }),
  };
}
