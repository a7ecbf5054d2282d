import { SECOND } from "../../support/time.js";
import type { BackEnd, Finding, SetupEntry } from "../back-end/back-end.js";
import { finding } from "../back-end/finding.js";
import { type Host, WEB_USER } from "../machine/layout.js";
import { groupName, userNamed } from "../machine/passwd.js";
import { eventually } from "../machine/processes.js";
import { checkNginx, loadedDigest, runningNginx } from "./nginx-daemon.js";
import { installedHttp2 } from "./nginx-http2.js";
import { renderBase } from "./nginx-text.js";
import { installedVersions } from "./php-pools.js";
import { nginxPlaces, WEB_PORTS } from "./places.js";
import { webServers } from "./privileged.js";
import { provisioner } from "./provisioner.js";
import { share } from "./share.js";
import { checkFpm } from "./shared-fpm.js";

const rotation = (logs: string, group: string): string => `${logs}/*.log {
  weekly
  rotate 8
  missingok
  notifempty
  compress
  delaycompress
  create 0640 ${WEB_USER} ${group}
  sharedscripts
  postrotate
    invoke-rc.d nginx rotate >/dev/null 2>&1
  endscript
}
`;

async function configuration(host: Host): Promise<SetupEntry[]> {
  const { base, sites, logs } = nginxPlaces(host);
  const group = groupName(userNamed(host.settings.serverUser).gid);
  return [
    { path: base, content: renderBase(host, sites, await installedHttp2()) },
    // nginx's workers pass through it when they reopen their logs.
    { path: logs, mode: 0o751, group },
    { path: host.path("/etc/logrotate.d/panelgate"), content: rotation(logs, group) },
    {
      path: host.path("/etc/systemd/system/nginx.service.d/panelgate.conf"),
      content: "# Each site keeps a log open.\n[Service]\nLimitNOFILE=65536\n",
    },
  ];
}

async function examine(host: Host): Promise<Finding[]> {
  const { logs } = nginxPlaces(host);
  const passes = (check: Promise<void>): Promise<undefined> => check.then(() => undefined);
  const edit = "correct the file that is named";
  const php = (await installedVersions(host)).map((version) =>
    finding(`PHP-FPM ${version} accepts its configuration`, edit, () => passes(checkFpm(host, version))),
  );
  return Promise.all([
    finding("nginx accepts its configuration", edit, () => passes(checkNginx(host))),
    finding("nginx is running with the agent's sites", "systemctl restart nginx panelgate", async () => {
      if (!(await runningNginx(host))) return "it is not running";
      const hasLoaded = async (): Promise<boolean> => /^[0-9a-f]{64}$/.test((await loadedDigest(host)) ?? "");
      // A server that has just started is still in its first pass.
      return (await eventually(hasLoaded, 5 * SECOND)) ? undefined : "it has not loaded them";
    }),
    ...php,
    finding("bandwidth is counted from nginx's logs", "leave --access-log-dir unset", () =>
      host.settings.accessLogDir === logs ? undefined : `they are in ${logs}`,
    ),
  ]);
}

export const web: BackEnd = {
  packages: ["nginx", "php-fpm", "logrotate", "systemd"],
  versions: { nginx: ["1.22", "1.26"] },
  units: ["nginx"],
  ports: WEB_PORTS,
  configuration,
  examine,
  provisioner,
  share,
  privileged: webServers,
};
