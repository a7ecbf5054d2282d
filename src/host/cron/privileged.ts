import { rm } from "node:fs/promises";
import { messageOf } from "../../support/errors.js";
import type { Privileged } from "../back-end/back-end.js";
import type { Host } from "../machine/layout.js";
import type { SystemUsers } from "../machine/system-users.js";
import { createTurns } from "../machine/turns.js";
import { type Failures, handle } from "../wire/calls.js";
import { type Job, LAST_RUNS, LIST_RUNS, RUN_JOB, SYNC_CRONTABS } from "./contract.js";
import { cronProblem, install } from "./crontabs.js";
import { lastStampIn, logsOf, readRuns, removeOtherLogs, runsKept } from "./logs.js";
import { runNow } from "./run-now.js";
import { writeWrapper } from "./wrapper.js";

export function privileged({ host, users }: { host: Host; users: SystemUsers }): Privileged {
  const inTurn = createTurns();
  let jobCounts = new Map<string, number>();
  let hasWrapper = false;

  async function prepare(): Promise<void> {
    if (!hasWrapper) await writeWrapper(host);
    hasWrapper = true;
  }

  async function sync(jobs: readonly Job[]): Promise<Failures> {
    await prepare();
    const failures: Failures = {};
    const byAccount = new Map<string, Job[]>();
    for (const job of jobs) byAccount.set(job.account.id, [...(byAccount.get(job.account.id) ?? []), job]);
    jobCounts = new Map([...byAccount].map(([id, own]) => [id, own.length]));
    const failAll = (id: string) => (error: unknown) => {
      for (const job of byAccount.get(id) ?? []) failures[job.id] ??= messageOf(error);
    };
    for (const [id, [first]] of byAccount) await users.ensure((first as Job).account).catch(failAll(id));
    await inTurn("all", async () => {
      for (const [id, user] of users.all()) {
        const own = byAccount.get(id) ?? [];
        await install(host, user, own, failures).catch(failAll(id));
        await removeOtherLogs(host, user.uid, own).catch(failAll(id));
      }
    });
    const problem = await cronProblem(host);
    if (problem) for (const { id, schedule } of jobs) if (schedule) failures[id] ??= problem;
    return failures;
  }

  return {
    handlers: [
      handle(SYNC_CRONTABS, sync),
      handle(RUN_JOB, async ({ job, waitMs }) => {
        await prepare();
        const { uid } = await users.ensure(job.account);
        return runNow(host, uid, job, { runsKept: runsKept(jobCounts.get(job.account.id) ?? 1), waitMs });
      }),
      handle(LIST_RUNS, ({ id, accountId }) => {
        const user = users.all().get(accountId);
        return user ? readRuns(logsOf(host, user.uid, id)) : [];
      }),
      handle(LAST_RUNS, async (jobs) => {
        const known = users.all();
        const stamps: Record<string, string> = {};
        for (const { id, accountId } of jobs) {
          const user = known.get(accountId);
          const stamp = user && (await lastStampIn(logsOf(host, user.uid, id)));
          if (stamp) stamps[id] = stamp;
        }
        return stamps;
      }),
    ],
    forget: (user) =>
      inTurn("all", async () => {
        await install(host, user, [], {});
        await rm(logsOf(host, user.uid), { recursive: true, force: true });
      }),
    async withdraw() {
      for (const user of users.all().values()) await install(host, user, [], {});
    },
  };
}
