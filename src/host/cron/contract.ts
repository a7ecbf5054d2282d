import type { Failures } from "../wire/calls.js";
import { defineCall } from "../wire/calls.js";
import {
  account,
  domainName,
  integer,
  listOf,
  optional,
  record,
  text,
  uuid,
  type ValueOf,
} from "../wire/shapes.js";

export const job = record({
  id: uuid,
  account,
  /** Absent while it is switched off or suspended. Its logs are kept. */
  schedule: optional(text("five fields of a schedule", /[\d*][\w*,/-]*( [\w*,/-]+){4}/)),
  /** The tenant's own. Only the account's user ever runs it. */
  command: text("one line", /\P{Cc}{1,998}/u),
  /** 0 is none. */
  timeoutSeconds: integer(0, 2 ** 31),
  /** Present if a failed run is mailed. */
  notice: optional(
    record({
      name: text("one line", /\P{Cc}{0,255}/u),
      domain: domainName,
      to: text("an e-mail address", /[\w.!#$%&'*+/=?^`{|}~-]{1,64}@[a-z0-9.-]{1,253}/),
    }),
  ),
});

export type Job = ValueOf<typeof job>;

/** Installs these jobs, and removes every other from the accounts' crontabs, with its logs. */
export const SYNC_CRONTABS = defineCall<Failures>()("cron.sync", listOf(job));

export interface LoggedRun {
  /** When it began, in nanoseconds. */
  readonly stamp: string;
  readonly manual: boolean;
  readonly output: string;
  readonly truncated: boolean;
  readonly end?:
    | {
        readonly stamp: string;
        readonly exitCode: number;
        readonly timedOut: boolean;
        readonly emailFailed: boolean;
      }
    | undefined;
}

/** Starts a job, and replies when it ends or the wait is over. */
export const RUN_JOB = defineCall<LoggedRun>()("cron.run", record({ job, waitMs: integer(0, 60_000) }));

const jobOfAccount = record({ id: uuid, accountId: uuid });

/** Newest first. */
export const LIST_RUNS = defineCall<LoggedRun[]>()("cron.runs", jobOfAccount);
/** The stamp of each job's last run, by the job's id. */
export const LAST_RUNS = defineCall<Record<string, string>>()("cron.last-runs", listOf(jobOfAccount));
