import { existsSync } from "node:fs";
import { mkdir, readdir, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { messageOf } from "../../support/errors.js";
import { readTextFileIfAny, writePrivateFile } from "../../support/private-file.js";
import type { Privileged } from "../back-end/back-end.js";
import { asAccount } from "../confinement/entrance.js";
import type { Host } from "../machine/layout.js";
import type { SystemUser } from "../machine/passwd.js";
import { runningDaemon } from "../machine/processes.js";
import { run } from "../machine/run.js";
import { sift } from "../machine/sift.js";
import type { SystemUsers } from "../machine/system-users.js";
import { createTurns } from "../machine/turns.js";
import type { Failures } from "../wire/calls.js";
import { handle } from "../wire/calls.js";
import { type Job, SYNC_CRONTABS } from "./contract.js";

/** Where earlier releases put the jobs, and cron would start them outside the account's group. */
const SPOOL = "/var/spool/cron/crontabs";
const HEADING = '# Written by Panelgate, which will undo edits.\nMAILTO=""\n';

export const crontabOf = (host: Host, uid: number): string => host.path(`/etc/cron.d/panelgate-${uid}`);
const commandsOf = (host: Host, uid: number): string => join(host.state, "cron", `${uid}`);

/** The tenant's command is in a file, so neither cron nor root's shell reads a word of it. */
function renderCrontab(host: Host, uid: number, jobs: readonly Job[]): string {
  const start = `root ${asAccount(host, uid).join(" ")} /bin/sh /dev/fd/3`;
  const lines = jobs.map(({ id, schedule }) => `${schedule} ${start} 3<${join(commandsOf(host, uid), id)}\n`);
  return HEADING + lines.join("");
}

export const cronProblem = async (host: Host): Promise<string | undefined> =>
  (await runningDaemon(host.path("/run/crond.pid"), "cron")) ? undefined : "cron is not running";

/** cron ignores a whole file for one line that it refuses, so such a job is left out. */
async function install(
  host: Host,
  user: SystemUser,
  jobs: readonly Job[],
  failures: Failures,
): Promise<void> {
  const [crontab, commands] = [crontabOf(host, user.uid), commandsOf(host, user.uid)];
  if (existsSync(join(SPOOL, user.name))) await run("crontab", ["-u", user.name, "-r"]);
  if (jobs.length === 0) {
    for (const path of [crontab, commands]) await rm(path, { recursive: true, force: true });
    return;
  }
  for (const folder of [dirname(crontab), commands]) await mkdir(folder, { recursive: true });
  for (const { id, command } of jobs) {
    const [file, text] = [join(commands, id), `${command}\n`];
    if ((await readTextFileIfAny(file)) !== text) await writePrivateFile(file, text, 0o644);
  }
  const found = await readTextFileIfAny(crontab);
  const render = (some: readonly Job[]): string => renderCrontab(host, user.uid, some);
  if (found === render(jobs)) return;
  const refused = await sift(jobs, (some) => run("crontab", ["-n", "-"], { input: render(some) }));
  for (const [{ id }, cause] of refused) failures[id] = cause;
  const text = render(jobs.filter((job) => !refused.has(job)));
  if (found !== text) await writePrivateFile(crontab, text);
  for (const name of await readdir(commands))
    if (!jobs.some(({ id }) => id === name)) await rm(join(commands, name));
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
        await install(host, user, byAccount.get(id) ?? [], failures).catch(failAll(id));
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
    forget: (user) => inTurn("all", () => install(host, user, [], {})),
    withdraw: () => sync([]),
  };
}
