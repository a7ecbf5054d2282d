import { execFileSync } from "node:child_process";
import { chownSync, mkdirSync, readFileSync } from "node:fs";
import { userNamed } from "../../../../../src/host/machine/passwd.js";
import { daemon } from "../daemon.js";

const optionsOf = (host) => [
  `--defaults-file=${host.path("/etc/mysql/mariadb.cnf")}`,
  `--datadir=${host.path("/var/lib/mysql")}`,
  `--tmpdir=${host.path("/run/mysqld")}`,
  "--user=mysql",
  "--skip-networking",
  "--innodb-log-file-size=16M",
  "--innodb-buffer-pool-size=32M",
];

/** Debian's own files with their paths moved, and a data folder as its package makes it. */
export function install(host) {
  for (const file of ["mariadb.cnf", "conf.d/mysql.cnf", "mariadb.conf.d/50-server.cnf"]) {
    const text = readFileSync(`/etc/mysql/${file}`, "utf8");
    host.write(`/etc/mysql/${file}`, text.replace(/(?<= )\/(run|etc)\//g, `${host.folder}$&`));
  }
  const { uid, gid } = userNamed("mysql");
  for (const folder of ["/run/mysqld", "/var/lib/mysql"]) {
    mkdirSync(host.path(folder), { recursive: true });
    chownSync(host.path(folder), uid, gid);
  }
  execFileSync("mariadb-install-db", [...optionsOf(host), "--skip-test-db", "--cross-bootstrap"], {
    stdio: "pipe",
  });
}

export default (host) => ({
  mariadb: daemon(["/usr/sbin/mariadbd", ...optionsOf(host)], { ready: /ready for connections/ }),
});
