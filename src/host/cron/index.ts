import { lineOf } from "../../resources/cron-jobs/schedule.js";
import type { BackEnd, Pass } from "../back-end/back-end.js";
import { isSuspension } from "../back-end/changes.js";
import type { Failures } from "../wire/calls.js";
import { screened } from "../wire/calls.js";
import { job, SYNC_CRONTABS } from "./contract.js";
import { cronProblem, crontabs } from "./crontabs.js";

async function apply({ db, agent }: Pass): Promise<Failures> {
  const rows = await db
    .selectFrom("cron_jobs")
    .innerJoin("domains", "domains.id", "cron_jobs.domain_id")
    .innerJoin("accounts", "accounts.id", "cron_jobs.user_id")
    .selectAll("cron_jobs")
    .select("username")
    .where("cron_jobs.environment", "=", "live")
    .where((where) => where.and({ enabled: true, "domains.status": "active", "accounts.status": "active" }))
    .orderBy("cron_jobs.created_at")
    .orderBy("cron_jobs.id")
    .execute();
  const jobs = rows.map((row) => ({
    id: row.id,
    account: { id: row.user_id, username: row.username },
    schedule: lineOf(row),
    command: row.command,
  }));
  const refused: Failures = {};
  return { ...(await agent.call(SYNC_CRONTABS, screened(jobs, job, "job", refused))), ...refused };
}

export const cron: BackEnd = {
  packages: ["cron"],
  versions: { cron: ["3.0", "3.0"] },
  units: [],
  configuration: () => [],
  examine: async (host) => [
    { check: "cron is running", problem: await cronProblem(host), mend: "systemctl start cron" },
  ],
  provisioner: {
    tables: ["cron_jobs"],
    affected(event) {
      if (isSuspension(event, "account")) return { cron_jobs: { user_id: event.ownerId } };
      if (isSuspension(event, "domain")) return { cron_jobs: { domain_id: event.row.id as string } };
      return undefined;
    },
    apply,
  },
  // A pass writes each crontab whole.
  share: { store: undefined, derived: { state: ["cron"] } },
  privileged: crontabs,
};
