import { rm } from "node:fs/promises";
import { ApiError } from "../../contract/api-error.js";
import { lockOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Target } from "../backups/archive-file.js";
import { backups } from "../backups/store.js";
import type { Converted } from "./convert.js";
import { type ImportRow, imports } from "./store.js";
import { type Folders, uploadPath } from "./uploads.js";

/** Lists the converted archive as a backup of the account, with a restore that is due. */
export async function startRestore(
  change: Change,
  order: ImportRow,
  backup: Target & { archive_key_sealed: Buffer },
  { size_bytes, parts, leftOut }: Converted,
): Promise<object> {
  const { id: user_id } = await lockOwner(change, order.account_id);
  // Unfiltered, and announced once its parts are in: the event has to name its domains.
  const db = change.unfiltered;
  await db
    .insertInto("backups")
    .values({
      ...backup,
      user_id,
      backup_name: "Imported",
      skips_unreadable: false,
      status: "completed",
      size_bytes,
      finished_at: change.now,
      restore_status: "running",
      restore_by: order.user_id,
      restore_bytes_total: 2 * size_bytes,
    })
    .execute();
  for (const part of parts)
    await db
      .insertInto("backup_parts")
      .values({ ...part, backup_id: backup.id, user_id, restore_state: "chosen" })
      .execute();
  const row = await change.get(backups, backup.id);
  await change.announce(backups, "created", row);
  const checked = { backup_id: backup.id, domain_names: row.domain_names, not_imported: [...leftOut] };
  return change.update(imports, order.id, { ...checked, archive_key_sealed: null }, "checked");
}

/** Does nothing if the import has gone, as it does with its account. */
export async function end(change: Change, id: string, cause?: ApiError): Promise<object> {
  if ((await change.count(imports, { id })) === 0) return {};
  const status = cause ? "failed" : "completed";
  const values = { error: cause?.details, error_reason: cause?.reason, finished_at: change.now };
  return change.update(imports, id, { ...values, status, archive_key_sealed: null }, status);
}

/** An import ends with its restore. If that fails, its backup goes too. */
export function followRestores({ events, settings }: { events: Events; settings: Folders }): void {
  const importsOf = (change: Change, backup_id: string): Promise<ImportRow[]> =>
    change.all(imports, { backup_id, status: "running" });

  events.on(backups, "restored", async ({ row }, change) => {
    for (const order of await importsOf(change, row.id)) {
      const not_imported = [...order.not_imported, ...row.not_restored];
      await change.unfiltered
        .updateTable("backup_imports")
        .set({ not_imported })
        .where("id", "=", order.id)
        .execute();
      await end(change, order.id);
      await change.announce(backups, "completed", row);
      // Its other domains may be wanted for other accounts.
      if (order.choices.domain_names.length > 0) continue;
      change.afterwards((committed) => committed && rm(uploadPath(settings, order), { force: true }));
    }
  });

  events.on(backups, "restore_failed", async ({ row }, change) => {
    for (const order of await importsOf(change, row.id)) {
      await end(change, order.id, new ApiError(row.restore_reason ?? "INTERNAL_ERROR", row.restore_error));
      await change.delete(backups, row.id);
    }
  });
}
