import { mkdirSync, readFileSync } from "node:fs";
import { runningDaemon } from "../../../../../src/host/machine/processes.js";
import { findPhpVersions } from "../../../../../src/resources/domains/php-versions.js";
import { accepting, daemon } from "../daemon.js";

/** The version that the machine has. */
export const PHP = (await findPhpVersions("/usr/sbin")).find(({ available }) => available).version;

/** Lays out what the packages would have put beneath the root: Debian's main files, with their paths moved. */
export function install(host) {
  const moved = (file) =>
    readFileSync(file, "utf8").replace(
      /(?<=[\s=])\/(run|var\/log|etc\/nginx\/(conf.d|sites)|etc\/php)/g,
      `${host.folder}$&`,
    );
  for (const folder of ["/var/log/nginx", "/var/lib/nginx", "/run/php"])
    mkdirSync(host.path(folder), { recursive: true });
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${host.path("/var/lib/nginx", kind)};\n`,
  );
  host.write(
    "/etc/nginx/nginx.conf",
    moved("/etc/nginx/nginx.conf").replace(/^http \{\n/m, `$&${temporary.join("")}`),
  );
  for (const file of ["php-fpm.conf", "pool.d/www.conf"])
    host.write(`/etc/php/${PHP}/fpm/${file}`, moved(`/etc/php/${PHP}/fpm/${file}`));
}

export default (host) => ({
  nginx: daemon(["nginx", "-e", "stderr", "-c", host.path("/etc/nginx/nginx.conf"), "-g", "daemon off;"], {
    ready: accepting(host.ports.http),
  }),
  php: daemon([`/usr/sbin/php-fpm${PHP}`, "-F", "-y", host.path(`/etc/php/${PHP}/fpm/php-fpm.conf`)], {
    ready: () => runningDaemon(host.path(`/run/php/php${PHP}-fpm.pid`), `php-fpm${PHP}`),
  }),
});
