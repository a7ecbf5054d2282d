import type { BackEnd, Finding } from "../back-end/back-end.js";
import { finding } from "../back-end/finding.js";
import type { Host } from "../machine/layout.js";
import { run } from "../machine/run.js";
import { ftpFolders } from "./privileged.js";
import { checkProftpd } from "./probe.js";
import { configurationOf, FTP_PORTS, proftpdFiles } from "./proftpd.js";
import { provisioner, views } from "./provisioner.js";

const examine = (host: Host): Promise<Finding[]> =>
  Promise.all([
    finding("ProFTPD accepts its configuration", "correct the file that is named", () =>
      run("proftpd", ["--configtest", "-c", configurationOf(host)]).then(() => undefined),
    ),
    finding(
      "ProFTPD answers from the database, with TLS",
      "systemctl daemon-reload && systemctl restart proftpd",
      () => checkProftpd(host),
    ),
  ]);

export const ftp: BackEnd = {
  packages: ["proftpd-core", "proftpd-mod-pgsql", "proftpd-mod-crypto", "ssl-cert"],
  versions: { "proftpd-core": ["1.3", "1.3"] },
  units: ["proftpd"],
  ports: FTP_PORTS,
  views,
  configuration: (host, reader) => proftpdFiles(host, reader()),
  examine,
  provisioner,
  // Uploads are in the homes.
  share: { store: undefined, derived: { tables: ["ftp_owners"] } },
  privileged: ftpFolders,
};
