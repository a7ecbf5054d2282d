import type { CreateCronJobRequest, UpdateCronJobRequest } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import { getOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import { domains, lockDomain, type OwnedDomain, under } from "../domains/store.js";
import { assertFeature, assertRoom } from "../plans/limits.js";
import { readFields, readJob } from "./read-job.js";
import { assertComes } from "./schedule.js";
import { type CronJobRow, cronJobs } from "./store.js";

/** What Debian's cron takes, so that any job can move to a plain crontab. */
const MAX_COMMAND_BYTES = 998;
const DEFAULT_NAME_LENGTH = 60;
const EVERY_MINUTE = { minute: "*", hour: "*", day_of_month: "*", month: "*", day_of_week: "*" };

type NewJob = Omit<CreateCronJobRequest, "domain_id" | "schedule">;

function assertFitsCrontab(command: string): void {
  const bytes = Buffer.byteLength(command.replace(/[%\\]/g, "\\$&"));
  if (bytes <= MAX_COMMAND_BYTES) return;
  throw invalidField(
    "command",
    `must have ${MAX_COMMAND_BYTES} bytes at most, where % and \\ count twice, not ${bytes}`,
  );
}

const nameFrom = (command: string): string => [...command].slice(0, DEFAULT_NAME_LENGTH).join("");

const optionsOf = ({
  enabled,
  email_on_error,
  email_recipient,
  timeout_seconds,
}: Omit<NewJob, "task_name" | "command">) => ({
  enabled,
  email_on_error,
  email_recipient: email_recipient === null ? "" : email_recipient,
  timeout_seconds,
});

/** Takes the command as it is, so that a job from another server stays what it was. The owner must be locked. */
export async function addJob(
  change: Change,
  { domain, owner }: OwnedDomain,
  job: NewJob,
): Promise<CronJobRow> {
  const { command } = job;
  const schedule = { ...EVERY_MINUTE, ...readFields(job) };
  assertFitsCrontab(command);
  assertComes(schedule, change.now);
  await assertFeature(change, owner, "cron_jobs_enabled");
  await assertRoom(change, owner, "max_cron_jobs");
  const task_name = job.task_name || nameFrom(command);
  return change.insert(cronJobs, { ...under(domain), ...schedule, ...optionsOf(job), task_name, command });
}

export async function createJob(change: Change, request: CreateCronJobRequest): Promise<CronJobRow> {
  const site = await lockDomain(change, request.domain_id);
  const { schedule, command = request.command } = readJob(request, { ...site.owner, warn: change.warn });
  return addJob(change, site, { ...request, ...schedule, command });
}

export async function updateJob(change: Change, request: UpdateCronJobRequest): Promise<CronJobRow> {
  const job = await change.lock(cronJobs, request.id);
  if (request.domain_id && (await change.get(domains, request.domain_id)).id !== job.domain_id)
    throw invalidField(
      "domain_id",
      "cannot be changed: add the job to the other domain, and delete this one",
    );
  const owner = await getOwner(change, job.user_id);
  // A stored command that is sent back is not read anew.
  const given = { ...request, command: request.command === job.command ? undefined : request.command };
  const { schedule, command = job.command } = readJob(given, { ...owner, warn: change.warn });
  assertFitsCrontab(command);
  assertComes({ ...job, ...schedule }, change.now);
  const task_name = request.task_name === "" ? nameFrom(command) : request.task_name;
  const values = { ...schedule, ...optionsOf(request), task_name, command };
  const needsFeature = Object.entries({ ...values, enabled: values.enabled || undefined }).some(
    ([name, value]) => value !== undefined && value !== job[name as keyof CronJobRow],
  );
  if (needsFeature) await assertFeature(change, owner, "cron_jobs_enabled");
  return change.update(cronJobs, job.id, values);
}
