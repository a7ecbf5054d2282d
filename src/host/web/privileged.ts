import { existsSync } from "node:fs";
import { mkdir, rm } from "node:fs/promises";
import { messageOf } from "../../support/errors.js";
import type { Privileged } from "../back-end/back-end.js";
import type { Host } from "../machine/layout.js";
import type { SystemUser } from "../machine/passwd.js";
import type { SystemUsers } from "../machine/system-users.js";
import { createTurns } from "../machine/turns.js";
import type { Failures } from "../wire/calls.js";
import { handle } from "../wire/calls.js";
import { type Site, SYNC_SITES, type Web } from "./contract.js";
import { runningNginx } from "./nginx-daemon.js";
import { installedHttp2 } from "./nginx-http2.js";
import { createPublisher } from "./nginx-sites.js";
import { renderSite } from "./nginx-text.js";
import { createPools, installedVersions, type WantedPool } from "./php-pools.js";
import { nginxPlaces, poolPlaces } from "./places.js";
import { removeSharedPools } from "./shared-fpm.js";
import { ensureLog, removeOtherCertificates, removeOtherLogs, storeCertificate } from "./site-files.js";

type Owned = Site & { readonly user: SystemUser };

/** A site that is not served takes its redirects with it. */
function failSite(failures: Failures, site: Site, cause: string): void {
  for (const { id } of [site, ...site.redirects]) failures[id] = cause;
}

/** The pool of each site, by its id. A site without one still serves its static files. */
async function poolsOf(
  host: Host,
  sites: readonly Owned[],
  failures: Failures,
): Promise<Map<string, WantedPool>> {
  const versions = await installedVersions(host);
  const wanted = new Map<string, WantedPool>();
  for (const { id, php, user } of sites.filter(({ suspended }) => !suspended)) {
    if (versions.includes(php.version)) wanted.set(id, { version: php.version, uid: user.uid, user });
    else
      failures[id] = `PHP ${php.version} is not installed; the server has ${versions.join(", ") || "none"}`;
  }
  return wanted;
}

export function webServers({ host, users }: { host: Host; users: SystemUsers }): Privileged {
  const places = nginxPlaces(host);
  const inTurn = createTurns();
  const publish = createPublisher(host);
  const pools = createPools(host);

  async function serve({ sites: asked, certificates }: Web, failures: Failures): Promise<void> {
    const present = users.all();
    const sites: Owned[] = [];
    for (const site of asked.filter(({ id }) => !failures[id])) {
      const user = present.get(site.account.id);
      if (user)
        await ensureLog(host, site.name).then(
          () => sites.push({ ...site, user }),
          (error) => failSite(failures, site, messageOf(error)),
        );
      else failSite(failures, site, "The account is being removed");
    }
    const files = new Map<string | undefined, string>();
    for (const certificate of certificates) {
      await storeCertificate(host, certificate).then(
        (file) => files.set(certificate.id, file),
        (error) => (failures[certificate.id] = `The certificate cannot be used: ${messageOf(error)}`),
      );
    }

    const wanted = await poolsOf(host, sites, failures);
    const sockets = new Map([...wanted].map(([id, pool]) => [id, poolPlaces(host, pool).socket]));
    const distinct = [...new Map([...wanted].map(([id, pool]) => [sockets.get(id), pool])).values()];
    const deaf = await pools.open(distinct);
    for (const [id, socket] of sockets) if (deaf.has(socket)) failures[id] = deaf.get(socket) as string;
    const http2 = await installedHttp2();
    const rendered = sites.map((site) => {
      const [phpSocket, certificateFile] = [sockets.get(site.id), files.get(site.certificateId)];
      const plain = renderSite(host, site, { phpSocket, http2 });
      return {
        site,
        plain,
        secure: certificateFile && renderSite(host, site, { phpSocket, certificateFile, http2 }),
      };
    });
    const { refused, isCurrent } = await publish(
      rendered.map(({ plain, secure }) => (secure ? [secure, plain] : [plain])),
    );
    const secured = new Set<string | undefined>();
    for (const { site, plain, secure } of rendered) {
      const [secureFault, plainFault] = [secure && refused.get(secure), refused.get(plain)];
      if (secureFault) failures[site.certificateId as string] = secureFault;
      if (secure && !secureFault) secured.add(site.certificateId);
      else if (plainFault) failSite(failures, site, plainFault);
    }
    for (const { id } of certificates) if (!secured.has(id)) failures[id] ??= "Its domain is not served";
    if (!isCurrent) return;
    // Only now that nginx sends them nothing more.
    await pools.tidy(distinct);
    await removeSharedPools(host);
    await removeOtherCertificates(host, new Set(files.values()));
    await removeOtherLogs(host, new Set(asked.map(({ name }) => name)));
  }

  async function sync(web: Web): Promise<Failures> {
    if (!existsSync(places.base)) throw new Error("The back end web is not set up: run panelgate host setup");
    await mkdir(places.folder, { recursive: true });
    const failures: Failures = {};
    // Before our turn: removing a user holds that user's turn while it waits for ours.
    const made = new Map<string, Promise<unknown>>();
    for (const site of web.sites) {
      const making = made.get(site.account.id) ?? users.ensure(site.account);
      made.set(site.account.id, making);
      await making.catch((error) => failSite(failures, site, messageOf(error)));
    }
    await inTurn("web", () => serve(web, failures));
    return failures;
  }

  return {
    handlers: [handle(SYNC_SITES, sync)],
    resume: pools.resume,
    forget: ({ uid }) =>
      inTurn("web", () => pools.close((pool) => pool.uid === uid).then(() => removeSharedPools(host, uid))),
    async withdraw() {
      if (!existsSync(places.sites)) return;
      await pools.close(() => true);
      await removeSharedPools(host);
      if (await runningNginx(host)) await publish([]);
      await rm(places.folder, { recursive: true });
    },
  };
}
