import { existsSync } from "node:fs";
import { mkdir, rmdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { ignoring } from "../../homes/disk/folder.js";
import type { Limits } from "./contract.js";
import { type Groups, MEBIBYTE } from "./groups.js";
import { type Controller, type Disk, type Hierarchies, ownGroup } from "./hierarchies.js";

/** In microseconds. */
const CPU_PERIOD = 100_000;

type Write = readonly [Controller, file: string, value: string | number];

function secondVersion(limits: Limits, disk: Disk | undefined): Write[] {
  const [read, write, operations] = [limits.io_read_bps, limits.io_write_bps, limits.iops_limit].map(
    (rate) => rate || "max",
  );
  const rates = `rbps=${read} wbps=${write} riops=${operations} wiops=${operations}`;
  return [
    ["pids", "pids.max", limits.process_limit || "max"],
    ["cpu", "cpu.max", `${(limits.cpu_limit_percent * CPU_PERIOD) / 100 || "max"} ${CPU_PERIOD}`],
    ...(disk ? [["io", "io.max", `${disk.number} ${rates}`] as const] : []),
    ["memory", "memory.swap.max", limits.memory_limit_mb ? 0 : "max"],
    ["memory", "memory.max", limits.memory_limit_mb * MEBIBYTE || "max"],
  ];
}

function firstVersion(limits: Limits, disk: Disk | undefined): Write[] {
  const memory = limits.memory_limit_mb * MEBIBYTE || -1;
  const rates = Object.entries({
    read_bps: limits.io_read_bps,
    write_bps: limits.io_write_bps,
    read_iops: limits.iops_limit,
    write_iops: limits.iops_limit,
  }).map(([name, rate]): Write => ["io", `blkio.throttle.${name}_device`, `${disk?.number} ${rate}`]);
  return [
    ["pids", "pids.max", limits.process_limit || "max"],
    ["cpu", "cpu.cfs_quota_us", (limits.cpu_limit_percent * CPU_PERIOD) / 100 || -1],
    ...(disk ? rates : []),
    // The limit with swap may at no time be the lower.
    ["memory", "memory.memsw.limit_in_bytes", -1],
    ["memory", "memory.limit_in_bytes", memory],
    ["memory", "memory.memsw.limit_in_bytes", memory],
  ];
}

/** Groups that the agent makes itself, where no systemd has charge of the hierarchies. */
export function plainGroups(name: string, { version, mounts }: Hierarchies, disk?: Disk): Groups {
  // In the second version, a group that has processes cannot have limited groups beneath it.
  const baseOf = (controller: Controller): string => {
    const mount = mounts[controller] ?? "/nonexistent";
    return join(version === 1 ? ownGroup(controller, mount) : mount, name);
  };
  const controllers = Object.keys(mounts) as Controller[];
  const bases = [...new Set(controllers.map(baseOf))];
  const hasKinds = (base: string): boolean => base === baseOf("pids") || version === 2;
  const leavesOf = (base: string, uid: number): string[] =>
    hasKinds(base) ? ["programs", "files"].map((kind) => join(base, `${uid}`, kind)) : [];
  const folderOf = (uid: number, controller: Controller): string =>
    join(baseOf(controller), `${uid}`, controller === "pids" ? "programs" : "");

  async function make(base: string, uid: number): Promise<void> {
    for (const folder of [join(base, `${uid}`), ...leavesOf(base, uid)])
      await mkdir(folder, { recursive: true });
    if (version === 1) return;
    const wanted = controllers.flatMap((each) => (each === "cpuacct" ? [] : `+${each}`)).join(" ");
    for (const folder of [dirname(base), base, join(base, `${uid}`)])
      await writeFile(join(folder, "cgroup.subtree_control"), wanted);
  }

  return {
    joining: bases
      .map((base) => `echo "$pid" >"${base}/$uid${hasKinds(base) ? "/$kind" : ""}/cgroup.procs"`)
      .join("\n"),
    markOf: (uid) => `/${name}/${uid}`,
    folderOf,
    async limit(uid, limits) {
      for (const base of bases) await make(base, uid);
      for (const [controller, file, value] of (version === 1 ? firstVersion : secondVersion)(limits, disk)) {
        const path = join(folderOf(uid, controller), file);
        if (existsSync(path)) await writeFile(path, `${value}`);
      }
    },
    async remove(uid) {
      for (const base of bases) {
        for (const folder of [...leavesOf(base, uid), join(base, `${uid}`)])
          await rmdir(folder).catch(ignoring("ENOENT"));
        await rmdir(base).catch(ignoring("ENOENT", "EBUSY"));
      }
    },
  };
}
