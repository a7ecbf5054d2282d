import { join } from "node:path";
import { run } from "../machine/run.js";
import { type Groups, MEBIBYTE } from "./groups.js";
import type { Disk, Hierarchies } from "./hierarchies.js";

/** A dash in a slice's name puts it within another. */
const sliceOf = (uid: number | string): string => `panelgate-${uid}.slice`;
export const programsSliceOf = (uid: number | string): string => `panelgate-${uid}-programs.slice`;

/** systemd-run makes a scope only for a program that it starts. That one fetches the process, and ends. */
const JOINING = `slice=panelgate-$uid-$kind.slice
while read -r line; do case $line in */"$slice"/*) exit 0 ;; esac; done <"/proc/$pid/cgroup"
if [ -z "\${IN_SCOPE-}" ]; then
  IN_SCOPE=1 exec systemd-run --quiet --collect --scope --slice="$slice" --description="Panelgate: $kind of $uid" \\
    --property=OOMPolicy=continue --property=CPUAccounting=yes /bin/sh "$0" "$@"
fi
while IFS=: read -r _ controllers path; do
  case $path in */panelgate-$uid.slice*) ;; *) continue ;; esac
  mount=/sys/fs/cgroup/\${controllers#name=}
  if [ -z "$controllers" ] && [ -d /sys/fs/cgroup/unified ]; then mount=/sys/fs/cgroup/unified; fi
  echo "$pid" >"$mount$path/cgroup.procs"
done <"/proc/$$/cgroup"`;

const setProperties = (slice: string, properties: readonly string[]): Promise<string> =>
  run("systemctl", ["set-property", "--runtime", slice, ...properties]);

/** The groups as systemd's slices. Their limits last until the machine stops; the agent sets them as it starts. */
export const slices = ({ mounts }: Hierarchies, disk?: Disk): Groups => ({
  joining: JOINING,
  markOf: (uid) => `/${sliceOf(uid)}`,
  folderOf: (uid, controller) =>
    join(
      mounts[controller] ?? "/nonexistent",
      "panelgate.slice",
      sliceOf(uid),
      controller === "pids" ? programsSliceOf(uid) : "",
    ),
  async limit(uid, limits) {
    const rates = Object.entries({
      IOReadBandwidthMax: limits.io_read_bps,
      IOWriteBandwidthMax: limits.io_write_bps,
      IOReadIOPSMax: limits.iops_limit,
      IOWriteIOPSMax: limits.iops_limit,
    });
    await setProperties(programsSliceOf(uid), [`TasksMax=${limits.process_limit || "infinity"}`]);
    await setProperties(sliceOf(uid), [
      `CPUQuota=${limits.cpu_limit_percent ? `${limits.cpu_limit_percent}%` : ""}`,
      `MemoryMax=${limits.memory_limit_mb * MEBIBYTE || "infinity"}`,
      `MemorySwapMax=${limits.memory_limit_mb ? 0 : "infinity"}`,
      ...(disk ? rates.map(([name, rate]) => `${name}=${disk.path} ${rate || "infinity"}`) : []),
    ]);
  },
  async remove(uid) {
    await run("systemctl", ["stop", sliceOf(uid)]);
  },
});
