import { existsSync } from "node:fs";
import { mkdir, readdir, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { readTextFileIfAny, writePrivateFile } from "../../support/private-file.js";
import type { Host } from "../machine/layout.js";
import type { SystemUser } from "../machine/passwd.js";
import { runningDaemon } from "../machine/processes.js";
import { run } from "../machine/run.js";
import { sift } from "../machine/sift.js";
import type { Failures } from "../wire/calls.js";
import type { Job } from "./contract.js";
import { runsKept } from "./logs.js";
import { describe, wrapped } from "./wrapper.js";

/** Where earlier releases put the jobs, and cron would start them outside the account's group. */
const SPOOL = "/var/spool/cron/crontabs";
const HEADING = '# Written by Panelgate, which will undo edits.\nMAILTO=""\n';

export const crontabOf = (host: Host, uid: number): string => host.path(`/etc/cron.d/panelgate-${uid}`);
const commandsOf = (host: Host, uid: number): string => join(host.state, "cron", `${uid}`);

/** The tenant's command is in a file, so cron reads no word of it. */
function renderCrontab(host: Host, uid: number, jobs: readonly Job[]): string {
  const start = (id: string): string => wrapped(host, uid, id, "scheduled").join(" ");
  const lines = jobs.map(
    ({ id, schedule }) => `${schedule} root ${start(id)} <${join(commandsOf(host, uid), id)}\n`,
  );
  return HEADING + lines.join("");
}

export const cronProblem = async (host: Host): Promise<string | undefined> =>
  (await runningDaemon(host.path("/run/crond.pid"), "cron")) ? undefined : "cron is not running";

/** cron ignores a whole file for one line that it refuses, so such a job is left out. */
export async function install(
  host: Host,
  user: SystemUser,
  all: readonly Job[],
  failures: Failures,
): Promise<void> {
  const jobs = all.filter(({ schedule }) => schedule);
  const [crontab, commands] = [crontabOf(host, user.uid), commandsOf(host, user.uid)];
  if (existsSync(join(SPOOL, user.name))) await run("crontab", ["-u", user.name, "-r"]);
  if (jobs.length === 0) {
    for (const path of [crontab, commands]) await rm(path, { recursive: true, force: true });
    return;
  }
  for (const folder of [dirname(crontab), commands]) await mkdir(folder, { recursive: true });
  for (const job of jobs) {
    const [file, text] = [join(commands, job.id), describe(job, runsKept(all.length))];
    if ((await readTextFileIfAny(file)) !== text) await writePrivateFile(file, text);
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
