import type { CronJob } from "../../../gen/records.js";
import { getOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import type { Committed, Tenant } from "../../core/tenancy/tenant.js";
import { domains } from "../domains/store.js";
import { assertFeature } from "../plans/limits.js";
import type { CronRunner } from "./runner.js";
import { runHandlers } from "./runs.js";
import { lineOf, nextRun } from "./schedule.js";
import { type CronJobRow, cronJobs } from "./store.js";
import { createJob, updateJob } from "./write-job.js";

interface Parts {
  readonly events: Events;
  readonly cronRunner?: CronRunner | undefined;
}

type Show = (job: CronJobRow) => CronJob;

/** Adds `next_run` and `last_run` to rows, working out each distinct schedule once. */
function withTimes(now: Date, lastRuns?: ReadonlyMap<string, Date>): Show {
  const known = new Map<string, Date | undefined>();
  return (job) => {
    const line = lineOf(job);
    if (job.enabled && !known.has(line)) known.set(line, nextRun(job, now));
    return { ...job, next_run: job.enabled ? known.get(line) : undefined, last_run: lastRuns?.get(job.id) };
  };
}

export function cronJobService({ events, cronRunner }: Parts): Handlers<"CronJobService"> {
  events.on(domains, "deleted", ({ row }, change) => change.deleteAll(cronJobs, { domain_id: row.id }));

  /** Jobs can be read and changed while the agent is away. */
  async function showing(tenant: Tenant, jobs: readonly CronJobRow[]): Promise<Show> {
    if (!cronRunner || tenant.caller.environment === "test" || jobs.length === 0)
      return withTimes(tenant.now);
    const unknown = (): undefined =>
      void tenant.warn("last_run is left out, as the host's agent did not give it");
    return withTimes(tenant.now, await cronRunner.lastRuns(jobs).catch(unknown));
  }

  /** The agent is asked first, so that no row is locked meanwhile. */
  async function edit(
    tenant: Tenant,
    id: string,
    work: (change: Change) => Promise<CronJobRow>,
  ): Promise<Committed<CronJob>> {
    const show = await showing(tenant, [await tenant.get(cronJobs, id)]);
    return tenant.change(async (change) => show(await work(change)));
  }

  return {
    ...runHandlers(cronRunner),

    createCronJob: (request, tenant) =>
      tenant.change(async (change) => withTimes(change.now)(await createJob(change, request))),

    async listCronJobs({ user_id, domain_id, ...paging }, tenant) {
      const page = await tenant.list(cronJobs, paging, { user_id, domain_id });
      return { ...page, rows: page.rows.map(await showing(tenant, page.rows)) };
    },

    async getCronJob({ id }, tenant) {
      const job = await tenant.get(cronJobs, id);
      return (await showing(tenant, [job]))(job);
    },

    updateCronJob: (request, tenant) => edit(tenant, request.id, (change) => updateJob(change, request)),

    toggleCronJob: (request, tenant) =>
      edit(tenant, request.id, async (change) => {
        const job = await change.lock(cronJobs, request.id);
        const enabled = request.enabled ?? !job.enabled;
        if (enabled) await assertFeature(change, await getOwner(change, job.user_id), "cron_jobs_enabled");
        return change.update(cronJobs, job.id, { enabled });
      }),

    deleteCronJob: ({ id }, tenant) => tenant.change((change) => change.delete(cronJobs, id)),
  };
}
