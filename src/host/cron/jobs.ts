import type { Db } from "../../core/db/database.js";
import { lineOf } from "../../resources/cron-jobs/schedule.js";
import type { Job } from "./contract.js";

/** Every live job as the agent takes it, or the one with this id. */
export async function readJobs(db: Db, id?: string): Promise<Job[]> {
  const all = db
    .selectFrom("cron_jobs")
    .innerJoin("domains", "domains.id", "cron_jobs.domain_id")
    .innerJoin("accounts", "accounts.id", "cron_jobs.user_id")
    .selectAll("cron_jobs")
    .select(["username", "email", "domain_name", "domains.status", "accounts.status as account_status"])
    .where("cron_jobs.environment", "=", "live")
    .orderBy("cron_jobs.created_at")
    .orderBy("cron_jobs.id");
  const rows = await (id ? all.where("cron_jobs.id", "=", id) : all).execute();
  return rows.map((row) => {
    const isScheduled = row.enabled && row.status === "active" && row.account_status === "active";
    const notice = { name: row.task_name, domain: row.domain_name, to: row.email_recipient || row.email };
    return {
      id: row.id,
      account: { id: row.user_id, username: row.username },
      schedule: isScheduled ? lineOf(row) : undefined,
      command: row.command,
      timeoutSeconds: row.timeout_seconds,
      notice: row.email_on_error ? notice : undefined,
    };
  });
}
