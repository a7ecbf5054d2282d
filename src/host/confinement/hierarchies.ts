import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { run } from "../machine/run.js";

/** The first version calls `io` `blkio`, and counts CPU time in `cpuacct`. */
export type Controller = "cpu" | "cpuacct" | "memory" | "pids" | "io";

export interface Hierarchies {
  readonly version: 1 | 2;
  /** Where each controller that can be written to is mounted. The second version has one place for all. */
  readonly mounts: Partial<Record<Controller, string>>;
}

const ROOT = "/sys/fs/cgroup";
const NAMES = { cpu: "cpu", cpuacct: "cpuacct", memory: "memory", pids: "pids", io: "blkio" };

const linesOf = (file: string): string[] => readFileSync(file, "utf8").trim().split("\n");

export function findHierarchies(): Hierarchies {
  const writable = new Map(linesOf("/proc/mounts").map((line) => [line.split(" ")[1], / rw[, ]/.test(line)]));
  const controllers = Object.keys(NAMES) as Controller[];
  if (existsSync(join(ROOT, "cgroup.controllers"))) {
    const offered = writable.get(ROOT) ? linesOf(join(ROOT, "cgroup.controllers"))[0]?.split(" ") : [];
    const present = controllers.filter((name) => offered?.includes(name.replace("acct", "")));
    return { version: 2, mounts: Object.fromEntries(present.map((name) => [name, ROOT])) };
  }
  const mounts = controllers.flatMap((name) => {
    const path = join(ROOT, NAMES[name]);
    return existsSync(path) && writable.get(realpathSync(path)) ? [[name, realpathSync(path)]] : [];
  });
  return { version: 1, mounts: Object.fromEntries(mounts) };
}

/** This process's group in a hierarchy of the first version. A container has it as the mount's root. */
export function ownGroup(controller: Controller, mount: string): string {
  const entries = linesOf("/proc/self/cgroup").map((line) => line.split(":"));
  const path = entries.find(([, names]) => names?.split(",").includes(NAMES[controller]))?.[2] ?? "/";
  return existsSync(join(mount, path)) ? join(mount, path) : mount;
}

export interface Disk {
  readonly path: string;
  /** Such as 8:0. */
  readonly number: string;
}

/** The device that holds a folder. The kernel throttles whole disks, and no partitions. */
export async function diskOf(folder: string): Promise<Disk | undefined> {
  const sources = await run("findmnt", ["--noheadings", "--nofsroot", "--output=SOURCE", "--target", folder]);
  const path = sources.trim().split("\n").at(-1) ?? "";
  if (!path.startsWith("/") || !statSync(path, { throwIfNoEntry: false })?.isBlockDevice()) return undefined;
  const device = realpathSync(join("/sys/class/block", basename(realpathSync(path))));
  const whole = existsSync(join(device, "partition")) ? dirname(device) : device;
  return { path, number: linesOf(join(whole, "dev"))[0] as string };
}
