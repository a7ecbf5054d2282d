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
import { createPublisher } from "./nginx-sites.js";
import { renderSite } from "./nginx-text.js";
import { installedVersions, removePoolsOf, syncPools } from "./php-pools.js";
import { fpmPlaces, nginxPlaces } from "./places.js";
import { ensureLog, removeOtherCertificates, removeOtherLogs, storeCertificate } from "./site-files.js";

type Owned = Site & { readonly user: SystemUser };

/** A site that is not served takes its redirects with it. */
function failSite(failures: Failures, site: Site, cause: string): void {
  for (const { id } of [site, ...site.redirects]) failures[id] = cause;
}

/** Returns the socket of each site's pool. A site without one still serves its static files. */
async function startPools(
  host: Host,
  sites: readonly Owned[],
  failures: Failures,
): Promise<Map<string, string>> {
  const versions = await installedVersions(host);
  const running = sites.filter(({ suspended }) => !suspended);
  const sockets = new Map<string, string>();
  for (const { id, php } of running.filter((site) => !versions.includes(site.php.version)))
    failures[id] = `PHP ${php.version} is not installed; the server has ${versions.join(", ") || "none"}`;
  for (const version of versions) {
    const own = running.filter(({ php }) => php.version === version);
    const refused = await syncPools(
      host,
      version,
      own.map(({ user }) => user),
    );
    for (const { id, user } of own) {
      sockets.set(id, fpmPlaces(host, version).socketOf(user.uid));
      if (refused.has(user.uid)) failures[id] = refused.get(user.uid) as string;
    }
  }
  return sockets;
}

export function webServers({ host, users }: { host: Host; users: SystemUsers }): Privileged {
  const places = nginxPlaces(host);
  const inTurn = createTurns();
  const publish = createPublisher(host);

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

    const sockets = await startPools(host, sites, failures);
    const rendered = sites.map((site) => {
      const [phpSocket, certificateFile] = [sockets.get(site.id), files.get(site.certificateId)];
      const plain = renderSite(host, site, { phpSocket });
      return {
        site,
        plain,
        secure: certificateFile && renderSite(host, site, { phpSocket, certificateFile }),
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
    forget: (user) => inTurn("web", () => removePoolsOf(host, user)),
    async withdraw() {
      if (!existsSync(places.sites)) return;
      await startPools(host, [], {});
      if (await runningNginx(host)) await publish([]);
      await rm(places.folder, { recursive: true });
    },
  };
}
