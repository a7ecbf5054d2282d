import { existsSync } from "node:fs";
import { readdir, readFile, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { findPhpVersions } from "../../resources/domains/php-versions.js";
import { messageOf } from "../../support/errors.js";
import { writePrivateFile } from "../../support/private-file.js";
import { type Host, WEB_USER } from "../machine/layout.js";
import type { SystemUser } from "../machine/passwd.js";
import { eventually, runningDaemon, signalIfAlive } from "../machine/processes.js";
import { run } from "../machine/run.js";
import { fpmPlaces } from "./places.js";
import { sift } from "./sift.js";

export const installedVersions = async (host: Host): Promise<string[]> =>
  (await findPhpVersions(host.settings.phpFpmDir))
    .filter(({ version, available }) => available && existsSync(fpmPlaces(host, version).pools))
    .map(({ version }) => version);

export const runningFpm = (host: Host, version: string): Promise<number | undefined> =>
  runningDaemon(fpmPlaces(host, version).pidFile, `php-fpm${version}`);

/** Checks a whole configuration, Debian's by default. */
export async function checkFpm(
  host: Host,
  version: string,
  file = fpmPlaces(host, version).main,
): Promise<void> {
  await run(fpmPlaces(host, version).program, ["--test", "--fpm-config", file]).catch((error) => {
    const cause = /ERROR: (.*?)(?: \[\d\d-|$)/.exec(messageOf(error))?.[1];
    throw cause ? new Error(`PHP-FPM ${version} refuses the configuration: ${cause}`) : error;
  });
}

const renderPool = (
  { name, uid, gid, home }: SystemUser,
  socket: string,
): string => `; Written by Panelgate, which will undo edits.
[${name}]
user = ${uid}
group = ${gid}
listen = ${socket}
listen.owner = ${WEB_USER}
listen.group = ${WEB_USER}
listen.mode = 0600
pm = ondemand
pm.max_children = 8
pm.process_idle_timeout = 10s
pm.max_requests = 1000
env[HOME] = ${home}
env[PATH] = /usr/local/bin:/usr/bin:/bin
; All pools share one opcode cache, which would otherwise hand one tenant another's scripts.
php_admin_flag[opcache.validate_permission] = on
php_admin_value[opcache.restrict_api] = /nonexistent
`;

const fileOf = (host: Host, version: string, uid: number): string =>
  join(fpmPlaces(host, version).pools, `panelgate-${uid}.conf`);

async function poolsOnDisk(host: Host, version: string): Promise<Map<number, string>> {
  const pools = new Map<number, string>();
  for (const name of await readdir(fpmPlaces(host, version).pools)) {
    const uid = Number(/^panelgate-(\d+)\.conf$/.exec(name)?.[1]);
    if (uid) pools.set(uid, await readFile(fileOf(host, version, uid), "utf8"));
  }
  return pools;
}

/** The master writes its pid file again once its new sockets are open. */
async function reload(host: Host, version: string, master: number): Promise<void> {
  const writtenAt = (): Promise<number | undefined> =>
    stat(fpmPlaces(host, version).pidFile).then(
      ({ mtimeMs, size }) => (size > 0 ? mtimeMs : undefined),
      () => undefined,
    );
  const before = await writtenAt();
  signalIfAlive(master, "SIGUSR2");
  if (await eventually(async () => ((await writtenAt()) ?? before) !== before)) return;
  const problem = (await runningFpm(host, version))
    ? "did not load the pools: see its log"
    : "is not running";
  throw new Error(`PHP-FPM ${version} ${problem}`);
}

/** Gives these users a pool of this version, and no others. Returns why a pool is not running, by uid. */
export async function syncPools(
  host: Host,
  version: string,
  users: readonly SystemUser[],
): Promise<Map<number, string>> {
  const { socketOf } = fpmPlaces(host, version);
  const wanted = new Map(users.map((user) => [user.uid, renderPool(user, socketOf(user.uid))]));
  const before = await poolsOnDisk(host, version);
  const gone = [...before.keys()].filter((uid) => !wanted.has(uid));
  const changed = [...wanted.keys()].filter((uid) => before.get(uid) !== wanted.get(uid));
  const refused = await sift(changed, async (uids) => {
    const trial = join(host.state, "trial-pools.conf");
    await writeFile(trial, `[global]\nerror_log = /dev/null\n${uids.map((uid) => wanted.get(uid)).join("")}`);
    await checkFpm(host, version, trial);
  });
  const failRest = (uids: Iterable<number>, error: unknown): Map<number, string> =>
    new Map([...[...uids].map((uid) => [uid, messageOf(error)] as const), ...refused]);

  for (const uid of gone) await rm(fileOf(host, version, uid));
  const accepted = changed.filter((uid) => !refused.has(uid));
  for (const uid of accepted)
    await writePrivateFile(fileOf(host, version, uid), wanted.get(uid) as string, 0o644);
  const master = await runningFpm(host, version);
  if (!master) return failRest(wanted.keys(), `PHP-FPM ${version} is not running`);

  const absent = [...wanted.keys()].filter((uid) => !refused.has(uid) && !existsSync(socketOf(uid)));
  if (gone.length + accepted.length + absent.length === 0) return refused;
  try {
    // A master that reloads a faulty configuration exits, and takes every pool with it.
    await checkFpm(host, version);
    await reload(host, version, master);
  } catch (error) {
    return failRest(absent, error);
  }
  for (const uid of gone) await rm(socketOf(uid), { force: true });
  return refused;
}

/** PHP-FPM does not start while a pool names a user that has gone. */
export async function removePoolsOf(host: Host, { uid }: SystemUser): Promise<void> {
  for (const version of await installedVersions(host)) {
    if (!existsSync(fileOf(host, version, uid))) continue;
    const master = await runningFpm(host, version);
    await rm(fileOf(host, version, uid));
    if (master) await checkFpm(host, version).then(() => reload(host, version, master));
    await rm(fpmPlaces(host, version).socketOf(uid), { force: true });
  }
}
