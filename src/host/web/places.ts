import { join } from "node:path";
import type { Host } from "../machine/layout.js";
import { ACCESS_LOGS } from "../machine/settings.js";

export const WEB_PORTS = { http: 80, https: 443 };

export const nginxPlaces = (host: Host) => ({
  /** Debian's, which includes `base`. */
  main: host.path("/etc/nginx/nginx.conf"),
  /** Setup's, which includes `sites`. */
  base: host.path("/etc/nginx/conf.d/panelgate.conf"),
  pidFile: host.path("/run/nginx.pid"),
  logs: host.path(ACCESS_LOGS),
  /** The agent's, as is the rest. */
  folder: join(host.state, "nginx"),
  sites: join(host.state, "nginx/sites.conf"),
  certificates: join(host.state, "nginx/certificates"),
});

export const fpmPlaces = (host: Host, version: string) => ({
  program: join(host.settings.phpFpmDir, `php-fpm${version}`),
  main: host.path(`/etc/php/${version}/fpm/php-fpm.conf`),
  pools: host.path(`/etc/php/${version}/fpm/pool.d`),
  pidFile: host.path(`/run/php/php${version}-fpm.pid`),
});

/** An account's PHP-FPM of one version. */
export interface Pool {
  readonly version: string;
  readonly uid: number;
}

/** Outside the agent's own folders, since the accounts read the files and nginx opens the sockets. */
export const poolFolders = (host: Host) => ({
  files: host.path("/var/lib/panelgate-php"),
  sockets: host.path("/run/panelgate-php"),
});

export function poolPlaces(host: Host, { version, uid }: { version: string; uid: number | string }) {
  const { files, sockets } = poolFolders(host);
  return {
    socket: join(sockets, `${version}-${uid}.sock`),
    pidFile: join(sockets, `${version}-${uid}.pid`),
    file: join(files, `${version}-${uid}.conf`),
  };
}
