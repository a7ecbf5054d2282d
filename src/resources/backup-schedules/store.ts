import { type Generated, sql } from "kysely";
import { BackupScheduleSchema } from "../../../gen/panelgate/v1/backup_schedule_pb.js";
import type { BackupFrequency } from "../../../gen/records.js";
import type { OwnedColumns } from "../../core/db/columns.js";
import { defineResource, LIFE, type RowOf } from "../../core/tenancy/resource.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    backup_schedules: OwnedColumns & {
      name: string;
      domain_ids: string[];
      frequency: BackupFrequency;
      hour: number;
      retention_count: number;
      enabled: boolean;
      next_run: Date | null;
      last_run: Date | null;
      last_error: Generated<string>;
    };
  }
}

export const schedules = defineResource({
  table: "backup_schedules",
  noun: "backup_schedule",
  verbs: [...LIFE, "run_started", "run_failed"],
  schema: BackupScheduleSchema,
  readScope: "backups:read",
  nameField: "name",
  ceiling: { most: 20, per: "user_id" },
  computed: () => ({
    deleted_domain_ids: sql<string[]>`array(
      select named from unnest(domain_ids) as named where not exists (select from domains where id = named))`,
  }),
});

export type ScheduleRow = RowOf<typeof schedules>;
