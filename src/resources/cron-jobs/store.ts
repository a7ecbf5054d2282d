import type { Generated } from "kysely";
import { CronJobSchema } from "../../../gen/panelgate/v1/cron_pb.js";
import type { ProvisioningColumns } from "../../core/db/columns.js";
import { defineResource, LIFE, type RowOf } from "../../core/tenancy/resource.js";
import type { DomainColumns } from "../domains/store.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    cron_jobs: DomainColumns &
      ProvisioningColumns & {
        task_name: string;
        command: string;
        minute: string;
        hour: string;
        day_of_month: string;
        month: string;
        day_of_week: string;
        enabled: Generated<boolean>;
        email_on_error: Generated<boolean>;
        /** Empty stands for the account's address. */
        email_recipient: Generated<string>;
        timeout_seconds: Generated<number>;
      };
  }
}

export const cronJobs = defineResource({
  table: "cron_jobs",
  noun: "cron_job",
  verbs: [...LIFE, "started"],
  schema: CronJobSchema,
  readScope: "accounts:read",
  nameField: "task_name",
  ceiling: { most: 10_000, per: "user_id" },
  conflicts: { cron_jobs_same: "The domain already has a job with this name, command and schedule" },
});

export type CronJobRow = RowOf<typeof cronJobs>;
