import { existsSync, readFileSync } from "node:fs";
import { runningDaemon } from "../../../../../src/host/machine/processes.js";
import { daemon } from "../daemon.js";

/** cron's paths are built in. In a mount namespace it gets the host's /run, jobs and Postfix, and none of the machine's jobs. */
const ISOLATED = `mkdir -p "$0/etc/cron.d" && mount --bind "$0/run" /run && mount --bind "$0/etc/cron.d" /etc/cron.d &&
  mount --bind /dev/null /etc/crontab &&
  { [ ! -e "$0/etc/postfix/main.cf" ] || mount --bind "$0/etc/postfix/main.cf" /etc/postfix/main.cf; } && exec cron -f`;

/** The account's jobs as cron has them: each one's schedule, and then its command. */
export function jobsOf(host, account) {
  const crontab = host.path(`/etc/cron.d/panelgate-${host.userOf(account).uid}`);
  const lines = existsSync(crontab) ? readFileSync(crontab, "utf8").matchAll(/^(.+) root .+ <(.+)$/gm) : [];
  return [...lines].map(([, schedule, file]) => `${schedule} ${readFileSync(file, "utf8").split("\n")[0]}`);
}

export default (host) => ({
  cron: daemon(["unshare", "--mount", "sh", "-c", ISOLATED, host.folder], {
    ready: () => runningDaemon(host.path("/run/crond.pid"), "cron"),
  }),
});
