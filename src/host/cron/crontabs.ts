import { join } from "node:path";
import { messageOf } from "../../support/errors.js";
import { readTextFileIfAny } from "../../support/private-file.js";
import type { Privileged } from "../back-end/back-end.js";
import type { Host } from "../machine/layout.js";
import type { SystemUser } from "../machine/passwd.js";
import { runningDaemon } from "../machine/processes.js";
import { run } from "../machine/run.js";
import type { SystemUsers } from "../machine/system-users.js";
import { createTurns } from "../machine/turns.js";
import type { Failures } from "../wire/calls.js";
import { handle } from "../wire/calls.js";
import { type Job, SYNC_CRONTABS } from "./contract.js";

/** Built into cron, so `--host-root` does not move it. */
const SPOOL = "/var/spool/cron/crontabs";
const HEADING = '# Written by Panelgate, which will undo edits.\nMAILTO=""\n';

/** cron ends a command at a bare %, and takes a backslash before % or another backslash as an escape. */
export const renderCrontab = (jobs: readonly Pick<Job, "schedule" | "command">[]): string =>
  HEADING +
  jobs.map(({ schedule, command }) => `${schedule} ${command.replace(/[%\\]/g, "\\$&")}\n`).join("");

export const cronProblem = async (host: Host): Promise<string | undefined> =>
  (await runningDaemon(host.path("/run/crond.pid"), "cron")) ? undefined : "cron is not running";

/** crontab checks the text before it replaces the old one. */
async function install({ name }: SystemUser, jobs: readonly Job[]): Promise<void> {
  const found = await readTextFileIfAny(join(SPOOL, name));
  const input = renderCrontab(jobs);
  if (jobs.length > 0 && found?.replace(/^(# (DO NOT EDIT|\().*\n)+/, "") !== input)
    await run("crontab", ["-u", name, "-"], { input });
  if (jobs.length === 0 && found !== undefined) await run("crontab", ["-u", name, "-r"]);
}

/** A job that cron refuses must not hold back the account's others. */
async function installAcceptable(user: SystemUser, jobs: readonly Job[], failures: Failures): Promise<void> {
  try {
    await install(user, jobs);
  } catch {
    for (const job of jobs) {
      const dryRun = run("crontab", ["-u", user.name, "-n", "-"], { input: renderCrontab([job]) });
      await dryRun.catch((error) => (failures[job.id] = messageOf(error)));
    }
    await install(
      user,
      jobs.filter(({ id }) => !failures[id]),
    );
  }
}

export function crontabs({ host, users }: { host: Host; users: SystemUsers }): Privileged {
  const inTurn = createTurns();

  async function sync(jobs: readonly Job[]): Promise<Failures> {
    const failures: Failures = {};
    const byAccount = new Map<string, Job[]>();
    for (const job of jobs) byAccount.set(job.account.id, [...(byAccount.get(job.account.id) ?? []), job]);
    const failAll = (id: string) => (error: unknown) => {
      for (const job of byAccount.get(id) ?? []) failures[job.id] ??= messageOf(error);
    };
    for (const [id, [first]] of byAccount) await users.ensure((first as Job).account).catch(failAll(id));
    await inTurn("all", async () => {
      for (const [id, user] of users.all())
        await installAcceptable(user, byAccount.get(id) ?? [], failures).catch(failAll(id));
    });
    return failures;
  }

  return {
    handlers: [
      handle(SYNC_CRONTABS, async (jobs) => {
        const failures = await sync(jobs);
        const problem = await cronProblem(host);
        if (problem) for (const { id } of jobs) failures[id] ??= problem;
        return failures;
      }),
    ],
    forget: (user) => inTurn("all", () => install(user, [])),
    withdraw: () => sync([]),
  };
}
