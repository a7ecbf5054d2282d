import { type Generated, sql } from "kysely";
import { BackupImportSchema } from "../../../gen/panelgate/v1/backup_import_pb.js";
import type { BackupStatus, ErrorReason, ImportBackupRequest } from "../../../gen/records.js";
import type { OwnedColumns } from "../../core/db/columns.js";
import { defineResource, type RowOf } from "../../core/tenancy/resource.js";

export type Choices = Omit<ImportBackupRequest, "upload_name" | "user_id" | "archive_key" | "wait_seconds">;

declare module "../../core/db/tables.js" {
  interface Tables {
    backup_imports: OwnedColumns & {
      account_id: string;
      upload_name: string;
      choices: Choices;
      archive_key_sealed: Buffer | null;
      backup_id: string | null;
      status: Generated<BackupStatus>;
      error: Generated<string>;
      error_reason: ErrorReason | null;
      checked_percent: Generated<number>;
      domain_names: Generated<string[]>;
      not_imported: Generated<string[]>;
      finished_at: Date | null;
    };
  }
}

export const imports = defineResource({
  table: "backup_imports",
  noun: "backup_import",
  verbs: ["created", "checked", "completed", "failed"],
  schema: BackupImportSchema,
  readScope: "backups:read",
  nameField: "upload_name",
  ceiling: { most: 10_000, per: "user_id" },
  computed: () => ({
    // The first half is the check, and the second the restore.
    progress_percent: sql<number>`case when status = 'completed' then 100 else least(99, checked_percent / 2 + coalesce((
      select 50 * restore_bytes_done / greatest(restore_bytes_total, 1) from backups where id = backup_imports.backup_id
    ), 0)) end`,
  }),
});

export type ImportRow = RowOf<typeof imports>;
