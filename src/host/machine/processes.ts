import { readdir, readFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { codeOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";

export interface Process {
  readonly pid: number;
  readonly parent: number;
  /** The real one. */
  readonly uid: number;
  /** The program's name, cut to 15 characters. */
  readonly name: string;
}

export const readProc = (pid: number, file: string): Promise<string> =>
  readFile(`/proc/${pid}/${file}`, "utf8").catch(() => "");

/** Undefined once it has ended. */
async function describeProcess(pid: number): Promise<Process | undefined> {
  const status = await readProc(pid, "status");
  const field = (name: string): string => new RegExp(`^${name}:\\s*(\\S+)`, "m").exec(status)?.[1] ?? "";
  if (!status || (field("State") === "Z" && Number(field("Threads")) < 2)) return undefined;
  return { pid, parent: Number(field("PPid")), uid: Number(field("Uid")), name: field("Name") };
}

export async function listProcesses(): Promise<Process[]> {
  const pids = (await readdir("/proc")).map(Number).filter(Boolean);
  return (await Promise.all(pids.map(describeProcess))).filter((each) => each !== undefined);
}

/** The daemon that a pid file names, if it runs. After a crash the id may be another program's. */
export async function runningDaemon(pidFile: string, program: string): Promise<number | undefined> {
  const pid = Number.parseInt(await readFile(pidFile, "utf8").catch(() => ""), 10);
  return pid > 0 && (await describeProcess(pid))?.name === program.slice(0, 15) ? pid : undefined;
}

/** False if it is still not so after `timeout` milliseconds. */
export async function eventually(isSo: () => Promise<boolean>, timeout = 20 * SECOND): Promise<boolean> {
  const deadline = performance.now() + timeout;
  while (!(await isSo())) {
    if (performance.now() > deadline) return false;
    await sleep(25);
  }
  return true;
}

export function signalIfAlive(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if (codeOf(error) !== "ESRCH") throw error;
  }
}

export async function endProcessesOf(uid: number, isSpared = (_: Process): boolean => false): Promise<void> {
  const haveEnded = await eventually(async () => {
    const own = (await listProcesses()).filter((each) => each.uid === uid && !isSpared(each));
    for (const { pid } of own) signalIfAlive(pid, "SIGKILL");
    return own.length === 0;
  });
  if (!haveEnded) throw new Error(`The processes of uid ${uid} do not end`);
}
