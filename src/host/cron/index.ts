import type { BackEnd, Pass } from "../back-end/back-end.js";
import { isSuspension } from "../back-end/changes.js";
import type { Failures } from "../wire/calls.js";
import { screened } from "../wire/calls.js";
import { job, SYNC_CRONTABS } from "./contract.js";
import { cronProblem } from "./crontabs.js";
import { readJobs } from "./jobs.js";
import { privileged } from "./privileged.js";

async function apply({ db, agent }: Pass): Promise<Failures> {
  const jobs = await readJobs(db);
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
      if (event.action === "account.updated" && event.changes.email)
        return { cron_jobs: { user_id: event.ownerId, email_on_error: true } };
      return undefined;
    },
    apply,
  },
  // A pass writes each crontab whole.
  share: { store: undefined, derived: { state: ["cron"] } },
  privileged,
};
