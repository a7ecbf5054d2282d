import { existsSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, vi } from "vitest";
import { unique } from "../../../helpers/api.js";
import { inCheckout, runProgram } from "../../../helpers/programs.js";
import { daemon } from "./daemon.js";
import { PATIENCE } from "./host.js";
import { removeGroup } from "./systemd.js";

/** Each hierarchy that systemd uses, with a new group beneath this process's own. */
function makeGroups() {
  const [name, own] = [unique("panelgate-test-"), readFileSync("/proc/self/cgroup", "utf8")];
  const mounts = readFileSync("/proc/mounts", "utf8").matchAll(/^\S+ (\S+) (cgroup2?) (\S+)/gm);
  return [...mounts].flatMap(([, point, type, options]) => {
    const controller = /\b(cpu|cpuacct|memory|pids|name=systemd)\b/.exec(options)?.[1] ?? "";
    if (type === "cgroup" && !controller) return [];
    const path = new RegExp(`^\\d+:${controller && `(?:.*,)?${controller}(?:,.*)?`}:(.*)`, "m").exec(own)[1];
    const group = join(point, path, name);
    mkdirSync(group);
    return { point, group, mount: `mkdir -p ${point}; mount -t ${type} -o ${options} none ${point}` };
  });
}

/**
 * A real systemd that is root, for one test, and that runs the agent by our own unit. It sees groups of its own as
 * the roots, and the host's /run as the machine's, so that `systemctl` beside it takes it for the machine's manager.
 */
export async function startRootSystemd(host) {
  const groups = makeGroups();
  const units = host.path("/run/systemd/system");
  const inside = `set -e; mount -t tmpfs none /sys/fs/cgroup; ${groups.map(({ mount }) => mount).join(";")}
    mount --bind ${host.path("/run")} /run; exec /lib/systemd/systemd --user`;
  const joining = groups.map(({ group }) => `echo $$ >${group}/cgroup.procs`).join(" && ");
  for (const name of ["default", "basic", "shutdown"])
    host.write(`/run/systemd/system/${name}.target`, "[Unit]\n");
  const unit = readFileSync(inCheckout("systemd/panelgate-agent.service"), "utf8")
    .replace(/^(PrivateTmp|LimitNOFILE).*\n/gm, "")
    .replace("EnvironmentFile=-", `$&${host.folder}`)
    .replace("/usr/bin/env panelgate", host.agent.child.spawnargs.slice(0, 2).join(" "));
  host.write("/run/systemd/system/panelgate-agent.service", unit);

  const SYSTEMD_UNIT_PATH = ["user.control", "transient", "system"]
    .map((name) => `/run/systemd/${name}`)
    .join(":");
  const manager = daemon(["sh", "-c", `${joining} && exec unshare --mount --cgroup sh -c "$0"`, inside], {
    env: () => ({ HOME: host.path("/run"), XDG_RUNTIME_DIR: "/run", SYSTEMD_UNIT_PATH }),
    ready: () => existsSync(host.path("/run/systemd/private")),
  });
  /** Runs a program as root, beside the manager. */
  const run = (...command) =>
    runProgram("nsenter", [`--target=${manager.child.pid}`, "--mount", "--cgroup", ...command]);
  async function systemctl(...args) {
    const { code, stdout, stderr } = await run("systemctl", ...args);
    expect(code, `${stderr}${manager.output}`).toBe(0);
    return stdout.trim();
  }
  onTestFinished(async () => {
    await run("systemctl", "stop", "panelgate*");
    await run("systemctl", "kill", "--signal=KILL", "panelgate.slice");
    await manager.stop("SIGKILL");
    rmSync(units, { recursive: true });
    for (const { group } of groups) await vi.waitFor(() => removeGroup(group), PATIENCE);
  });
  await host.agent.stop();
  await manager.start();
  await systemctl("start", "panelgate-agent");
  return { run, systemctl };
}
