import {
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmdirSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, vi } from "vitest";
import { unique } from "../../../helpers/api.js";
import { inCheckout, runProgram } from "../../../helpers/programs.js";
import { daemon } from "./daemon.js";
import { PATIENCE } from "./host.js";

/** It sees a control group of its own as the root, and takes the machine for one that systemd has booted. */
const INSIDE = `set -e
mount -t cgroup2 none /sys/fs/cgroup
mount -t tmpfs none /run
mkdir -p /run/systemd/system
exec setpriv --reuid "$0" --regid "$1" --clear-groups /lib/systemd/systemd --user`;

export function removeGroup(group) {
  for (const entry of readdirSync(group, { withFileTypes: true }))
    if (entry.isDirectory()) removeGroup(join(group, entry.name));
  rmdirSync(group);
}

/**
 * A real systemd for one test, as the manager of the server's user. `install` gives it one of our units, less
 * what only the machine's own manager can do.
 */
export async function startSystemd(host) {
  const { uid, gid } = host.serverUser;
  const [units, runtime, bin] = ["units", "runtime", "bin"].map((name) => host.path("/systemd", name));
  const log = join(runtime, "log");
  const mounted = /^\S+ (\S+) cgroup2 /m.exec(readFileSync("/proc/mounts", "utf8"))[1];
  const own = /^0::(.*)/m.exec(readFileSync("/proc/self/cgroup", "utf8"))[1];
  const group = join(mounted, own, unique("panelgate-test-"));
  for (const folder of [units, runtime, bin, group]) mkdirSync(folder, { recursive: true });
  for (const path of [runtime, group, join(group, "cgroup.procs"), join(group, "cgroup.subtree_control")])
    chownSync(path, uid, gid);
  for (const name of ["default", "basic", "shutdown"])
    writeFileSync(join(units, `${name}.target`), "[Unit]\n");
  const command = host.server.child.spawnargs.slice(0, 2).join(" ");
  writeFileSync(join(bin, "panelgate"), `#!/bin/sh\nexec ${command} "$@"\n`, { mode: 0o755 });

  const env = { PATH: process.env.PATH, HOME: runtime, XDG_RUNTIME_DIR: runtime, SYSTEMD_UNIT_PATH: units };
  const enter = 'echo $$ >"$0/cgroup.procs" && exec unshare --mount --cgroup sh -c "$@"';
  const manager = daemon(["sh", "-c", enter, group, INSIDE, `${uid}`, `${gid}`], {
    env: () => env,
    ready: () => existsSync(join(runtime, "systemd/private")),
  });
  const output = () => (existsSync(log) ? readFileSync(log, "utf8") : "");
  const run = (...args) => runProgram("systemctl", ["--user", ...args], { uid, gid, env, cwd: "/" });
  async function systemctl(...args) {
    const { code, stdout, stderr } = await run(...args);
    expect(code, `${stderr}${manager.output}${output()}`).toBe(0);
    return stdout.trim();
  }
  onTestFinished(async () => {
    await run("stop", "panelgate*");
    await manager.stop("SIGKILL");
    await vi.waitFor(() => removeGroup(group), PATIENCE);
  });
  await manager.start();

  async function install(name) {
    const text = readFileSync(inCheckout("systemd", name), "utf8")
      .replace(/^(User|StateDirectory|PrivateTmp|Protect).*\n/gm, "")
      .replace("EnvironmentFile=-", `$&${host.folder}`)
      .replace(/^StandardError=.*/m, `StandardError=append:${log}`)
      .replace("[Service]", `$&\nEnvironment=PATH=${bin}:/usr/bin:/bin`);
    writeFileSync(join(units, name), text);
    await systemctl("daemon-reload");
  }
  return { systemctl, install, output };
}
