// An idle PHP-FPM costs ten times what its socket does, so systemd holds the socket and starts it on demand.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { chmod, chown, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { writePrivateFile } from "../../support/private-file.js";
import { asAccount } from "../confinement/entrance.js";
import { runsSystemd } from "../confinement/places.js";
import { programsSliceOf } from "../confinement/slices.js";
import { type Host, WEB_USER } from "../machine/layout.js";
import { userNamed } from "../machine/passwd.js";
import { eventually, readProc, signalIfAlive } from "../machine/processes.js";
import { BARE_ENVIRONMENT, run } from "../machine/run.js";
import { fpmPlaces, type Pool, poolPlaces } from "./places.js";

export interface Activator {
  assertInstalled(): void;
  isListening(pool: Pool): Promise<boolean>;
  listen(pools: readonly Pool[]): Promise<void>;
  close(pool: Pool): Promise<unknown>;
}

/** PHP-FPM takes over the socket that FPM_SOCKETS names, as it does from itself when it reloads. */
function commandOf(host: Host, pool: { version: string; uid: number | string }): string[] {
  const { file, socket } = poolPlaces(host, pool);
  const fpm = [fpmPlaces(host, pool.version).program, "--nodaemonize", "--fpm-config", file];
  return [...asAccount(host, pool.uid), `FPM_SOCKETS=${socket}=3`, ...fpm];
}

const HEADING = "# Written by Panelgate, which will undo edits.";

const renderUnits = (host: Host, version: string) => ({
  socket: `${HEADING}
[Unit]
Description=The socket of PHP ${version} for uid %i

[Socket]
ListenStream=${poolPlaces(host, { version, uid: "%i" }).socket}
SocketUser=${WEB_USER}
SocketMode=0600
RemoveOnStop=yes
`,
  service: `${HEADING}
[Unit]
Description=PHP ${version} for uid %i
Requires=panelgate-php${version}@%i.socket
# So that a new php.ini, or an upgrade of PHP, reaches every account.
PartOf=php${version}-fpm.service
CollectMode=inactive-or-failed

[Service]
Slice=${programsSliceOf("%i")}
ExecStart=${commandOf(host, { version, uid: "%i" }).join(" ")}
KillSignal=SIGQUIT
# What a page has left running is the account's, and stays in its slice.
KillMode=process
OOMPolicy=continue
CPUAccounting=yes
`,
});

function socketUnits(host: Host): Activator {
  const unitOf = ({ version, uid }: Pool): string => `panelgate-php${version}@${uid}.socket`;

  async function install(version: string): Promise<void> {
    let isNew = false;
    for (const [kind, text] of Object.entries(renderUnits(host, version))) {
      const file = host.path(`/run/systemd/system/panelgate-php${version}@.${kind}`);
      if ((await readFile(file, "utf8").catch(() => "")) === text) continue;
      await writePrivateFile(file, text, 0o644);
      isNew = true;
    }
    if (isNew) await run("systemctl", ["daemon-reload"]);
  }

  const installed = new Set<string>();
  return {
    assertInstalled() {},
    isListening: async (pool) => installed.has(pool.version) && existsSync(poolPlaces(host, pool).socket),
    async listen(pools) {
      for (const { version } of pools)
        if (!installed.has(version)) await install(version).then(() => installed.add(version));
      await run("systemctl", ["start", ...pools.map(unitOf)]);
    },
    close: async (pool) =>
      existsSync(poolPlaces(host, pool).socket) && run("systemctl", ["stop", "--no-block", unitOf(pool)]),
  };
}

const ACTIVATE = "/usr/bin/systemd-socket-activate";

/** If PHP-FPM fails, and was not killed, this ends too: requests are then refused, and not kept waiting. */
const AGAIN = `${HEADING}
"$@" || { [ $? -gt 128 ] && sleep 1; } || exit
exec ${ACTIVATE} /bin/sh "$0" "$@"
`;

/** Where systemd does not run, a small program of its package holds each socket. It outlives the agent. */
function socketHolders(host: Host): Activator {
  const again = join(host.state, "php-again.sh");

  async function holderOf(pool: Pool): Promise<number | undefined> {
    const { file, pidFile } = poolPlaces(host, pool);
    const pid = Number(await readFile(pidFile, "utf8").catch(() => ""));
    return pid > 0 && (await readProc(pid, "cmdline")).endsWith(`\0${file}\0`) ? pid : undefined;
  }

  async function close(pool: Pool): Promise<void> {
    const pid = await holderOf(pool);
    if (pid) signalIfAlive(pid, "SIGKILL");
  }

  async function hold(pool: Pool): Promise<void> {
    const { socket, pidFile } = poolPlaces(host, pool);
    await close(pool);
    await rm(socket, { force: true });
    const args = [`--listen=${socket}`, "/bin/sh", again, ...commandOf(host, pool)];
    const holder = spawn(ACTIVATE, args, {
      detached: true,
      stdio: "ignore",
      cwd: "/",
      env: BARE_ENVIRONMENT,
    });
    holder.unref();
    await once(holder, "spawn");
    await writeFile(pidFile, `${holder.pid}`);
    await eventually(async () => existsSync(socket) || holder.exitCode !== null);
    await chmod(socket, 0o600);
    await chown(socket, userNamed(WEB_USER).uid, 0);
  }

  return {
    assertInstalled() {
      if (!existsSync(ACTIVATE)) throw new Error(`${ACTIVATE} is missing: install the package systemd`);
    },
    isListening: async (pool) => existsSync(poolPlaces(host, pool).socket) && Boolean(await holderOf(pool)),
    async listen(pools) {
      await writePrivateFile(again, AGAIN);
      for (const pool of pools) await hold(pool);
    },
    close,
  };
}

export const activatorOf = (host: Host): Activator => (runsSystemd(host) ? socketUnits : socketHolders)(host);
