import { CronJobSchema } from "../../../gen/panelgate/v1/cron_pb.js";
import { defineResource, type RowOf } from "../../core/tenancy/resource.js";

export const cronJobs = defineResource({
  table: "cron_jobs",
  noun: "cron_job",
  schema: CronJobSchema,
  readScope: "accounts:read",
  nameField: "task_name",
  conflicts: { cron_jobs_same: "The domain already has a job with this name, command and schedule" },
});

export type CronJobRow = RowOf<typeof cronJobs>;
