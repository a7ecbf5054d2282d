import { spawn } from "node:child_process";
import { once } from "node:events";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { ApiError } from "../../contract/api-error.js";
import type { Host } from "../machine/layout.js";
import type { Job, LoggedRun } from "./contract.js";
import { logsOf, parseLog } from "./logs.js";
import { BUSY, describe, wrapped } from "./wrapper.js";

/** The run does not depend on the agent, and may outlast both the wait and the agent. */
export async function runNow(
  host: Host,
  uid: number,
  job: Job,
  { runsKept, waitMs }: { runsKept: number; waitMs: number },
): Promise<LoggedRun> {
  const waited = sleep(waitMs, undefined, { ref: false });
  const [program, ...args] = wrapped(host, uid, job.id, "manual");
  // cron gives a job the machine's language too.
  const env = { LANG: process.env.LANG };
  const child = spawn(program, args, { env, cwd: "/", detached: true, stdio: ["pipe", "pipe", "ignore"] });
  const ended = once(child, "exit").then(
    ([status]) => status,
    () => undefined,
  );
  child.stdin.on("error", () => {}).end(describe(job, runsKept));

  const name = (await text(child.stdout)).trim();
  if (!name && (await ended) === BUSY)
    throw new ApiError("CONFLICT", "The job's last manual run has not ended yet");
  if (!name) throw new ApiError("UNAVAILABLE", "The job could not be started");
  // Held open, since later runs may push it out of the folder.
  const log = await open(join(logsOf(host, uid, job.id), name)).catch(() => {
    throw new ApiError("UNAVAILABLE", "The job was started, but its log could not be written");
  });
  try {
    await Promise.race([ended, waited]);
    return parseLog(name, await log.readFile());
  } finally {
    await log.close();
  }
}
