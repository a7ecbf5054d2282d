import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { get } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { messageOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import { type Host, portsOf } from "../machine/layout.js";
import { eventually, listProcesses, readProc, runningDaemon, signalIfAlive } from "../machine/processes.js";
import { run } from "../machine/run.js";
import { installedHttp2 } from "./nginx-http2.js";
import { PROBE_NAME, renderBase } from "./nginx-text.js";
import { nginxPlaces, WEB_PORTS } from "./places.js";

export const runningNginx = (host: Host): Promise<number | undefined> =>
  runningDaemon(nginxPlaces(host).pidFile, "nginx");

/** Checks a whole configuration, Debian's by default. */
export async function checkNginx(host: Host, file = nginxPlaces(host).main): Promise<void> {
  await run("nginx", ["-t", "-q", "-e", "/dev/null", "-c", file]).catch((error) => {
    const cause = /\[emerg\] (?:\d+#\d+: )?(.*?)(?: nginx: |$)/.exec(messageOf(error))?.[1];
    throw cause ? new Error(`nginx refuses the configuration: ${cause}`) : error;
  });
}

/** Checks sites in a configuration of their own, which the running nginx never reads. */
export async function checkSites(host: Host, sites: string): Promise<void> {
  const { folder } = nginxPlaces(host);
  const [main, candidate] = [join(folder, "trial.conf"), join(folder, "trial-sites.conf")];
  // A check takes ownership of these folders, so it must not be shown the real ones.
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${folder}/trial-temp;\n`,
  );
  const http = `access_log off;\n${temporary.join("")}${renderBase(host, candidate, await installedHttp2())}`;
  await writeFile(main, `pid ${folder}/trial.pid;\nerror_log /dev/null;\nevents {}\nhttp {\n${http}}\n`);
  await writeFile(candidate, sites);
  await checkNginx(host, main);
}

/** The digest of the sites that nginx is serving. */
export async function loadedDigest(host: Host): Promise<string | undefined> {
  const request = get({
    host: host.localAddress,
    localAddress: host.localAddress,
    port: portsOf(host, WEB_PORTS).http,
    headers: { host: PROBE_NAME },
    agent: false,
    signal: AbortSignal.timeout(5 * SECOND),
  });
  return once(request, "response")
    .then(([response]) => text(response))
    .catch(() => undefined);
}

async function masterOf(host: Host): Promise<number> {
  const master = await runningNginx(host);
  if (!master) throw new Error("nginx is not running");
  return master;
}

/** Resolves once every new connection gets these sites. Requests in progress finish on the old ones. */
export async function loadSites(host: Host, digest: string): Promise<void> {
  const master = await masterOf(host);
  if ((await loadedDigest(host)) === digest) return;
  const workers = (await listProcesses()).filter(({ parent }) => parent === master);
  signalIfAlive(master, "SIGHUP");
  const hasSwitched = await eventually(async () => {
    // It may have been stopping all along.
    await masterOf(host);
    const titles = await Promise.all(workers.map(({ pid }) => readProc(pid, "cmdline")));
    const isAccepting = titles.some((title) => /worker process(?! is shutting down)/.test(title));
    return !isAccepting && (await loadedDigest(host)) === digest;
  });
  if (!hasSwitched) throw new Error("nginx did not load the sites: see its error log");
}
