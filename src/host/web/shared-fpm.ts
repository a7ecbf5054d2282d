// Debian's own PHP-FPM. It serves no account, but earlier releases gave it their pools.
import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../../support/errors.js";
import type { Host } from "../machine/layout.js";
import { runningDaemon, signalIfAlive } from "../machine/processes.js";
import { run } from "../machine/run.js";
import { installedVersions } from "./php-pools.js";
import { fpmPlaces } from "./places.js";

export async function checkFpm(host: Host, version: string): Promise<void> {
  const { program, main } = fpmPlaces(host, version);
  await run(program, ["--test", "--fpm-config", main]).catch((error) => {
    const cause = /ERROR: (.*?)(?: \[\d\d-|$)/.exec(messageOf(error))?.[1];
    throw cause ? new Error(`PHP-FPM ${version} refuses the configuration: ${cause}`) : error;
  });
}

/** Removes one user's, or all. PHP-FPM does not start while a pool names a user that has gone. */
export async function removeSharedPools(host: Host, uid?: number): Promise<void> {
  const ours = new RegExp(`^panelgate-${uid ?? "\\d+"}\\.conf$`);
  for (const version of await installedVersions(host)) {
    const { pools, pidFile } = fpmPlaces(host, version);
    const names = (await readdir(pools)).filter((name) => ours.test(name));
    for (const name of names) await rm(join(pools, name));
    const master = names.length > 0 && (await runningDaemon(pidFile, `php-fpm${version}`));
    // A master that reloads a faulty configuration exits. The doctor reports the fault.
    if (master)
      await checkFpm(host, version).then(
        () => signalIfAlive(master, "SIGUSR2"),
        () => {},
      );
  }
}
