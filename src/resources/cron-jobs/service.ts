import type { CreateCronJobRequest, CronJob } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import { getOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { domains, lockDomain, under } from "../domains/store.js";
import { assertFeature, assertRoom } from "../plans/limits.js";
import { lineOf, nextRun, readSchedule } from "./schedule.js";
import { type CronJobRow, cronJobs } from "./store.js";

/** With one longer command, Debian's cron refuses the account's whole crontab. */
const MAX_COMMAND_BYTES = 998;
const DEFAULT_NAME_LENGTH = 60;

function assertFitsCrontab(command: string): void {
  const bytes = Buffer.byteLength(command.replace(/[%\\]/g, "\\$&"));
  if (bytes <= MAX_COMMAND_BYTES) return;
  throw invalidField(
    "command",
    `must have ${MAX_COMMAND_BYTES} bytes at most, where % and \\ count twice, not ${bytes}`,
  );
}

/** Adds `next_run` to rows, working out each distinct schedule once. */
function withNextRun(now: Date): (job: CronJobRow) => CronJob {
  const known = new Map<string, Date | undefined>();
  return (job) => {
    if (!job.enabled) return job;
    const line = lineOf(job);
    if (!known.has(line)) known.set(line, nextRun(job, now));
    return { ...job, next_run: known.get(line) };
  };
}

export async function addCronJob(
  change: Change,
  { domain_id, task_name, command, enabled, ...fields }: CreateCronJobRequest,
): Promise<CronJobRow> {
  assertFitsCrontab(command);
  const schedule = readSchedule(fields, change.now);
  const name = task_name || [...command].slice(0, DEFAULT_NAME_LENGTH).join("");
  const { domain, owner } = await lockDomain(change, domain_id);
  await assertFeature(change, owner, "cron_jobs_enabled");
  await assertRoom(change, owner, "max_cron_jobs");
  return change.insert(cronJobs, { ...under(domain), ...schedule, task_name: name, command, enabled });
}

export function cronJobService({ events }: { events: Events }): Handlers<"CronJobService"> {
  events.on(domains, "deleted", ({ row }, change) => change.deleteAll(cronJobs, { domain_id: row.id }));

  return {
    createCronJob: (request, tenant) =>
      tenant.change(async (change) => withNextRun(change.now)(await addCronJob(change, request))),

    async listCronJobs({ user_id, domain_id, ...paging }, tenant) {
      const page = await tenant.list(cronJobs, paging, { user_id, domain_id });
      return { ...page, rows: page.rows.map(withNextRun(tenant.now)) };
    },

    toggleCronJob: (request, tenant) =>
      tenant.change(async (change) => {
        const job = await change.lock(cronJobs, request.id);
        const enabled = request.enabled ?? !job.enabled;
        if (enabled) await assertFeature(change, await getOwner(change, job.user_id), "cron_jobs_enabled");
        return withNextRun(change.now)(await change.update(cronJobs, job.id, { enabled }));
      }),

    deleteCronJob: ({ id }, tenant) => tenant.change((change) => change.delete(cronJobs, id)),
  };
}
