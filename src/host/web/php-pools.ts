import { existsSync } from "node:fs";
import { chmod, mkdir, readdir, readFile, rm } from "node:fs/promises";
import { findPhpVersions } from "../../resources/domains/php-versions.js";
import { messageOf } from "../../support/errors.js";
import { writePrivateFile } from "../../support/private-file.js";
import { SECOND } from "../../support/time.js";
import type { Host } from "../machine/layout.js";
import type { SystemUser } from "../machine/passwd.js";
import { listProcesses, type Process, readProc, signalIfAlive } from "../machine/processes.js";
import { activatorOf } from "./php-activation.js";
import { fpmPlaces, type Pool, poolFolders, poolPlaces } from "./places.js";

export const installedVersions = async (host: Host): Promise<string[]> =>
  (await findPhpVersions(host.settings.phpFpmDir))
    .filter(({ version, available }) => available && existsSync(fpmPlaces(host, version).pools))
    .map(({ version }) => version);

const renderPool = ({ name, home }: SystemUser, socket: string): string =>
  `; Written by Panelgate, which will undo edits.
[global]
error_log = syslog
log_level = warning
; When it is asked to stop, requests get this long to finish.
process_control_timeout = 60s

[${name}]
listen = ${socket}
pm = ondemand
pm.max_children = 8
pm.process_idle_timeout = 10s
pm.max_requests = 1000
env[HOME] = ${home}
env[PATH] = /usr/local/bin:/usr/bin:/bin
`;

export interface WantedPool extends Pool {
  readonly user: SystemUser;
}

/** Each account has a PHP-FPM of its own for each version. It starts with a request, and ends when it is idle. */
export interface Pools {
  /** Has each listen. Returns why one does not, by its socket. */
  open(wanted: readonly WantedPool[]): Promise<Map<string, string>>;
  /** Closes the others once they have no request, and stops every PHP-FPM that has long had none. */
  tidy(wanted: readonly Pool[]): Promise<void>;
  /** Closes those that pass the test, at once. */
  close(isDoomed: (pool: Pool) => boolean): Promise<void>;
  /** Has all listen that did before the machine was restarted. */
  resume(): Promise<unknown>;
}

export function createPools(host: Host): Pools {
  const activator = activatorOf(host);
  const folders = poolFolders(host);
  const idleTime = 4 * host.settings.reconcileInterval * SECOND;
  const socketOf = (pool: Pool): string => poolPlaces(host, pool).socket;
  /** What each master's ended workers had done when it was last looked at, and since when. */
  let quiet = new Map<number, { work: string; since: number }>();

  async function onDisk(): Promise<Pool[]> {
    const names = existsSync(folders.files) ? await readdir(folders.files) : [];
    return names.flatMap((name) => {
      const [, version, uid] = /^([\d.]+)-(\d+)\.conf$/.exec(name) ?? [];
      return version ? { version, uid: Number(uid) } : [];
    });
  }

  function processesOf({ uid, version }: Pool, all: readonly Process[]) {
    const own = all.filter((each) => each.uid === uid && each.name === `php-fpm${version}`);
    const masters = own.filter(({ parent }) => !own.some(({ pid }) => pid === parent));
    return { masters, isBusy: own.length > masters.length };
  }

  /** It finishes its requests. Those that come meanwhile wait in the socket, and start the next. */
  async function stop(pools: readonly Pool[]): Promise<void> {
    const all = pools.length > 0 ? await listProcesses() : [];
    for (const pool of pools)
      for (const { pid } of processesOf(pool, all).masters) signalIfAlive(pid, "SIGQUIT");
  }

  async function listen(pools: readonly Pool[]): Promise<Map<string, string>> {
    await mkdir(folders.sockets, { recursive: true });
    const deaf: Pool[] = [];
    for (const pool of pools) if (!(await activator.isListening(pool))) deaf.push(pool);
    const cause = deaf.length > 0 ? await activator.listen(deaf).catch(messageOf) : undefined;
    const failures = new Map<string, string>();
    for (const pool of deaf)
      if (!(await activator.isListening(pool)))
        failures.set(socketOf(pool), `PHP-FPM ${pool.version} could not be started: ${cause ?? "it ended"}`);
    return failures;
  }

  async function close(isDoomed: (pool: Pool) => boolean): Promise<void> {
    const doomed = (await onDisk()).filter(isDoomed);
    for (const pool of doomed) await activator.close(pool);
    await stop(doomed);
    for (const pool of doomed)
      for (const file of Object.values(poolPlaces(host, pool))) await rm(file, { force: true });
  }

  return {
    async open(wanted) {
      activator.assertInstalled();
      await mkdir(folders.files, { recursive: true });
      await chmod(folders.files, 0o711);
      const changed: Pool[] = [];
      for (const pool of wanted) {
        const { file, socket } = poolPlaces(host, pool);
        const [found, text] = [await readFile(file, "utf8").catch(() => ""), renderPool(pool.user, socket)];
        if (found !== text) await writePrivateFile(file, text, 0o644);
        if (found && found !== text) changed.push(pool);
      }
      await stop(changed);
      return listen(wanted);
    },

    async tidy(wanted) {
      const [all, now, before] = [await listProcesses(), performance.now(), quiet];
      quiet = new Map();
      for (const pool of wanted) {
        const { masters, isBusy } = processesOf(pool, all);
        for (const { pid } of isBusy ? [] : masters) {
          // The page faults of the children that it has waited for.
          const work = (await readProc(pid, "stat")).split(" ")[10] ?? "";
          const last = before.get(pid);
          const since = last?.work === work ? last.since : now;
          quiet.set(pid, { work, since });
          if (now - since >= idleTime) signalIfAlive(pid, "SIGQUIT");
        }
      }
      const kept = new Set(wanted.map(socketOf));
      await close((pool) => !kept.has(socketOf(pool)) && !processesOf(pool, all).isBusy);
    },

    close,
    resume: async () => listen(await onDisk()),
  };
}
