import { runningDaemon } from "../../../../../src/host/machine/processes.js";
import { daemon } from "../daemon.js";

/** cron's paths are built in. In a mount namespace it gets the host's /run, and none of the machine's jobs. */
const ISOLATED = `mount --bind "$0" /run && mount -t tmpfs none /etc/cron.d &&
  mount --bind /dev/null /etc/crontab && exec cron -f`;

export default (host) => ({
  cron: daemon(["unshare", "--mount", "sh", "-c", ISOLATED, host.path("/run")], {
    ready: () => runningDaemon(host.path("/run/crond.pid"), "cron"),
  }),
});
