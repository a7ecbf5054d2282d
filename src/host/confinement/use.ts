import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ignoring } from "../../homes/disk/folder.js";
import type { Use } from "../../resources/account-stats/meter.js";
import { SECOND } from "../../support/time.js";
import type { Controller } from "./hierarchies.js";
import type { Survey } from "./survey.js";

/** Five of the periods in which the kernel hands out CPU time. */
const SAMPLE = SECOND / 2;

/** What the account's group uses now. systemd makes a group when it is first needed, so none is no use. */
export async function measure({ groups, hierarchies }: Survey, uid: number): Promise<Use> {
  async function read(controller: Controller, file: string, ...fields: string[]): Promise<number> {
    const path = join(groups.folderOf(uid, controller), file);
    const text = (await readFile(path, "utf8").catch(ignoring("ENOENT", "ENODEV"))) ?? "";
    const values = fields.map((name) => new RegExp(`^${name} (\\d+)`, "m").exec(text)?.[1] ?? 0);
    return fields.length > 0 ? values.reduce((sum: number, value) => sum + Number(value), 0) : Number(text);
  }
  const isFirst = hierarchies.version === 1;
  const cpuMilliseconds = async (): Promise<number> =>
    isFirst
      ? (await read("cpuacct", "cpuacct.usage")) / 1e6
      : (await read("cpu", "cpu.stat", "usage_usec")) / 1e3;

  const [before, startedAt] = [await cpuMilliseconds(), performance.now()];
  await sleep(SAMPLE);
  const cpuPercent = (100 * ((await cpuMilliseconds()) - before)) / (performance.now() - startedAt);
  const charged = await read("memory", isFirst ? "memory.usage_in_bytes" : "memory.current");
  const cached = await read("memory", "memory.stat", "active_file", "inactive_file");
  return {
    cpuPercent: Math.max(cpuPercent, 0),
    memoryBytes: Math.max(charged - cached, 0),
    processes: await read("pids", "pids.current"),
  };
}
