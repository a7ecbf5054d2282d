import type { BackEnd, Finding } from "../back-end/back-end.js";
import { finding } from "../back-end/finding.js";
import type { Host } from "../machine/layout.js";
import { asAdmin } from "./admin.js";
import { OPEN_GRANTS } from "./ledger.js";
import { databaseServer } from "./privileged.js";
import { provisioner } from "./provisioner.js";
import { share } from "./share.js";

/** Debian's own files already keep MariaDB to this machine, and let root in by the socket. */
const OPTIONS = `[mariadbd]
# One site must not use up the connections of all. The users of one account get a quarter between them.
max_user_connections = 50
max_connections = 1000
`;

async function examine(host: Host): Promise<Finding[]> {
  const lookFor = (query: string, problem: string) => async (): Promise<string | undefined> => {
    const rows = await asAdmin(host, (admin) => admin<object>(query));
    return rows.length > 0 ? `${problem} ${rows.flatMap(Object.values).join(", ")}`.trim() : undefined;
  };
  const running = await finding(
    "MariaDB is running, and lets root in by its socket",
    "systemctl start mariadb, and keep unix_socket among root's ways to log in",
    () => asAdmin(host, async () => undefined),
  );
  if (running.problem) return [running];
  return Promise.all([
    running,
    finding(
      "MariaDB has read its configuration",
      "systemctl restart mariadb",
      lookFor(
        "select '' from dual where @@global.max_user_connections = 0",
        "max_user_connections is not set",
      ),
    ),
    finding(
      "no database is open to every user",
      "mariadb-secure-installation",
      lookFor(OPEN_GRANTS, "everyone has rights in"),
    ),
    finding(
      "every user of MariaDB needs a password",
      "mariadb-secure-installation",
      lookFor(
        `select concat(user, '@', host) from mysql.global_priv where host <> ''
          and not json_contains_path(priv, 'one', '$.auth_or')
          and coalesce(json_contains(priv, 'true', '$.account_locked'), 0) = 0
          and coalesce(json_value(priv, '$.plugin'), '') in ('', 'mysql_native_password')
          and coalesce(json_value(priv, '$.authentication_string'), '') = ''`,
        "any tenant can log in as",
      ),
    ),
  ]);
}

export const mariadb: BackEnd = {
  packages: ["mariadb-server", "mariadb-client"],
  versions: { "mariadb-server": ["10.11", "11.8"] },
  units: ["mariadb"],
  otherPorts: [3306],
  configuration: (host) => [
    { path: host.path("/etc/mysql/mariadb.conf.d/60-panelgate.cnf"), content: OPTIONS },
  ],
  examine,
  provisioner,
  share,
  privileged: databaseServer,
};
