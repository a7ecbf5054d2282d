import { messageOf } from "../../support/errors.js";
import type { Host } from "../machine/layout.js";
import { run } from "../machine/run.js";
import { type Abilities, type LimitName, NO_LIMITS } from "./contract.js";
import type { Groups } from "./groups.js";
import { type Controller, diskOf, findHierarchies, type Hierarchies } from "./hierarchies.js";
import { kernelNameOf, runsSystemd } from "./places.js";
import { plainGroups } from "./plain-groups.js";
import { slices } from "./slices.js";

export interface Survey extends Omit<Abilities, "isEnforcing" | "unsealed"> {
  readonly groups: Groups;
  readonly hierarchies: Hierarchies;
}

const CONTROLLER_OF: Readonly<Record<LimitName, Controller>> = {
  cpu_limit_percent: "cpu",
  memory_limit_mb: "memory",
  process_limit: "pids",
  io_read_bps: "io",
  io_write_bps: "io",
  iops_limit: "io",
};

/** In a container they may be mounted, and yet not ours to use. No account has the uid 0. */
async function usable(host: Host, found: Hierarchies): Promise<Hierarchies> {
  const trial = plainGroups(kernelNameOf(host), found);
  return trial
    .limit(0, NO_LIMITS)
    .finally(() => trial.remove(0))
    .then(
      () => found,
      () => ({ ...found, mounts: {} }),
    );
}

/** Finds out what this machine can do. */
export async function survey(host: Host): Promise<Survey> {
  const [found, hasSystemd] = [findHierarchies(), runsSystemd(host)];
  const hierarchies = hasSystemd ? found : await usable(host, found);
  const { version, mounts } = hierarchies;
  const disk = mounts.io ? await diskOf(host.homes).catch(() => undefined) : undefined;

  function lackOf(name: LimitName, controller: Controller): string | undefined {
    if (!mounts[controller]) return `the kernel's ${controller} controller is not at the agent's disposal`;
    if (controller !== "io") return undefined;
    if (!disk) return `${host.homes} is on no block device`;
    if (version === 2 || (name === "io_read_bps" && !hasSystemd)) return undefined;
    return `the first version of control groups does not hold ${hasSystemd ? "slices" : "buffered writes"} to a rate`;
  }

  const lacks = Object.entries(CONTROLLER_OF).map(([name, each]) => [name, lackOf(name as LimitName, each)]);
  const trial = ["--mount", "--ipc", "mount", "--no-mtab", "-t", "proc", "-o", "hidepid=2", "proc", "/proc"];
  return {
    hierarchies,
    groups: hasSystemd ? slices(hierarchies, disk) : plainGroups(kernelNameOf(host), hierarchies, disk),
    lacking: Object.fromEntries(lacks.filter(([, lack]) => lack)),
    sharing: await run("unshare", trial).then(() => undefined, messageOf),
  };
}
