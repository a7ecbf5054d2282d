import { lostRace } from "../../contract/api-error.js";
import type { Db } from "../../core/db/database.js";
import type { CronRunner, Run } from "../../resources/cron-jobs/runner.js";
import type { Agent } from "../back-end/agent-client.js";
import { LAST_RUNS, LIST_RUNS, type LoggedRun, RUN_JOB } from "./contract.js";
import { readJobs } from "./jobs.js";

const timeOf = (stamp: string): Date => new Date(Number(stamp.slice(0, -6)));

const asRun = ({ end, ...run }: LoggedRun): Run => ({
  ...run,
  started_at: timeOf(run.stamp),
  finished_at: end && timeOf(end.stamp),
  exit_code: end?.exitCode,
  timed_out: end?.timedOut ?? false,
  email_failed: end?.emailFailed ?? false,
});

export const cronRunnerOf = (db: Db, agent: Agent): CronRunner => ({
  async run({ id }, waitMs) {
    const [job] = await readJobs(db, id);
    if (!job) throw lostRace("The job has just been deleted");
    return asRun(await agent.call(RUN_JOB, { job, waitMs }));
  },
  listRuns: async ({ id, user_id }) => (await agent.call(LIST_RUNS, { id, accountId: user_id })).map(asRun),
  async lastRuns(jobs) {
    const stamps = await agent.call(
      LAST_RUNS,
      jobs.map(({ id, user_id }) => ({ id, accountId: user_id })),
    );
    return new Map(Object.entries(stamps).map(([id, stamp]) => [id, timeOf(stamp)]));
  },
});
