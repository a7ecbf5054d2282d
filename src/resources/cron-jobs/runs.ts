import { ApiError } from "../../contract/api-error.js";
import { getOwner } from "../../core/tenancy/accounts.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { readWindow, toPage, WHOLE } from "../../core/tenancy/paging.js";
import type { Tenant } from "../../core/tenancy/tenant.js";
import { SECOND } from "../../support/time.js";
import { domains } from "../domains/store.js";
import { assertFeature } from "../plans/limits.js";
import type { CronRunner } from "./runner.js";
import { type CronJobRow, cronJobs } from "./store.js";

/** Billing clients give up after 30 s. The wait for a turn is part of this. */
const PATIENCE = 25 * SECOND;

async function runnableJob(tenant: Tenant, id: string): Promise<CronJobRow> {
  const job = await tenant.get(cronJobs, id);
  const owner = await getOwner(tenant, job.user_id);
  if (owner.status !== "active") throw new ApiError("ACCOUNT_SUSPENDED", `${owner.username} is suspended`);
  const { status, domain_name } = await tenant.get(domains, job.domain_id);
  if (status !== "active")
    throw new ApiError("CONFLICT", `${domain_name} is suspended, so its jobs do not run`);
  await assertFeature(tenant, owner, "cron_jobs_enabled");
  return job;
}

export const runHandlers = (
  runner: CronRunner | undefined,
): Pick<Handlers<"CronJobService">, "runCronJob" | "listCronJobLogs"> => ({
  async runCronJob({ id }, tenant) {
    const deadline = performance.now() + PATIENCE;
    const { job, run } = await tenant.inTurn("programs", async () => {
      const job = await runnableJob(tenant, id);
      if (job.environment === "test") throw new ApiError("CONFLICT", "A test key's jobs never run");
      if (!runner) throw new ApiError("CONFLICT", "No job can run, as the back end cron is off");
      tenant.mustFinish();
      return { job, run: await runner.run(job, Math.max(Math.round(deadline - performance.now()), 0)) };
    });
    if (!run.finished_at) tenant.warn(`The job is still running: see /v1/cron-jobs/${id}/logs for its end`);
    return tenant.change(async (change) => {
      await change.announce(cronJobs, "started", job);
      return run;
    });
  },

  async listCronJobLogs({ id, ...paging }, tenant) {
    const job = await tenant.get(cronJobs, id);
    const { limit, offset, position: [before] = [] } = readWindow(paging, /^(\d{19})$/, WHOLE);
    const runs = runner && job.environment === "live" ? await runner.listRuns(job) : [];
    const rest = before ? runs.filter(({ stamp }) => stamp < before) : runs.slice(offset);
    return toPage(rest, limit, runs.length, ({ stamp }) => stamp);
  },
});
