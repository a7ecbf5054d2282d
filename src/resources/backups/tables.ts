import type { Generated } from "kysely";
import type { BackupStatus, Environment, ErrorReason } from "../../../gen/records.js";
import type { OwnedColumns } from "../../core/db/columns.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    backups: OwnedColumns & {
      filename: string;
      backup_name: string;
      archive_key_sealed: Buffer;
      skips_unreadable: boolean;
      status: Generated<BackupStatus>;
      error: Generated<string>;
      attempts: Generated<number>;
      size_bytes: Generated<number>;
      bytes_done: Generated<number>;
      bytes_total: Generated<number>;
      accounts_to_erase: Generated<number>;
      finished_at: Date | null;
      restore_status: BackupStatus | null;
      restore_by: string | null;
      restore_begun: Generated<boolean>;
      restore_error: Generated<string>;
      restore_reason: ErrorReason | null;
      restore_bytes_done: Generated<number>;
      restore_bytes_total: Generated<number>;
      restore_finished_at: Date | null;
      copy_status: BackupStatus | null;
      copy_error: Generated<string>;
      copied_at: Date | null;
      schedule_id: string | null;
      schedule_name: Generated<string>;
    };
    backup_parts: {
      backup_id: string;
      domain_name: string;
      domain_id: string;
      user_id: string;
      start: Generated<number>;
      length: Generated<number>;
      sha256: Generated<string>;
      skipped_because: string | null;
      restore_state: "chosen" | "restored" | null;
      not_restored: Generated<string[]>;
    };
    restore_journals: {
      id: Generated<string>;
      environment: Environment;
      user_id: string;
      paths: string[];
      swapping: Generated<boolean>;
      has_dumps: Generated<boolean>;
    };
  }
}
