// The one way into an account: scripts that only root can read, and that work while the agent is down.
import { chmod, mkdir } from "node:fs/promises";
import { join } from "node:path";
import { writePrivateFile } from "../../support/private-file.js";
import type { Host } from "../machine/layout.js";
import { run } from "../machine/run.js";
import type { Kind } from "./groups.js";
import { confinementPlaces } from "./places.js";
import type { Survey } from "./survey.js";

/**
 * The words that root puts before a program and its arguments, to run it as an account's user: in its home,
 * within its limits, and with its own /tmp and /proc. The process stays the same throughout, with its open
 * files and its exit status. Words such as `NAME=value` may come first, and add to a bare environment.
 * At the account's limit of processes it fails.
 */
export const asAccount = (host: Host, uid: number | string): [string, ...string[]] => [
  "/bin/sh",
  confinementPlaces(host).enter,
  `${uid}`,
];

/** Moves a process that is running into an account's group. */
export const adopt = (host: Host, uid: number, kind: Kind, pid: number): Promise<unknown> =>
  run("/bin/sh", [confinementPlaces(host).join, `${uid}`, kind, `${pid}`]);

/** Any user can leave things in these, for any other to find. */
const SHARED = ["/dev/shm", "/dev/mqueue", "/run/lock"];
/** The daemons' logs; cron and at, which would start a program outside; D-Bus, which shows command lines. */
const HIDDEN = ["/var/log", "/var/spool/cron", "/run/dbus"];

/** The part of a root folder's path that an account's own /tmp would hide. */
const hiddenRoot = ({ settings }: Host): string | undefined =>
  /^(?:\/var)?\/tmp\/(.+)/.exec(settings.hostRoot)?.[1];

function mounting(host: Host): string {
  const own = `${confinementPlaces(host).temporary}/$uid`;
  const hidden = new Set([...HIDDEN, host.path("/var/log")]);
  const root = hiddenRoot(host);
  return `${root ? `mount -n --rbind ${host.settings.hostRoot} "${own}/${root}"\n` : ""}mount -n --rbind "${own}" /tmp
mount -n --rbind /tmp /var/tmp
mount -n -t proc -o nosuid,nodev,noexec,hidepid=2 proc /proc
for folder in ${SHARED.join(" ")}; do
  if [ -d $folder ]; then mount -n -t tmpfs -o nosuid,nodev tmpfs $folder; fi
done
for folder in ${[...hidden].join(" ")}; do
  if [ -d $folder ]; then mount -n -t tmpfs -o ro,mode=755 tmpfs $folder; fi
done`;
}

const HEADING = "# Written by Panelgate, which will undo edits.\nset -eu\nPATH=/usr/sbin:/usr/bin:/sbin:/bin";

/** Privileges may still be gained, since sendmail's postdrop is setgid. */
const renderEnter = (host: Host, isApart: boolean): string => `${HEADING}
if [ "$1" != --joined ]; then
  /bin/sh ${confinementPlaces(host).join} "$1" programs $$
  exec ${isApart ? "unshare --mount --ipc --propagation slave " : ""}/bin/sh "$0" --joined "$@"
fi
entry=$(getent passwd "$2")
shift 2
IFS=: read -r name _ uid gid _ home _ <<END
$entry
END
${isApart ? mounting(host) : ""}
exec setpriv --reuid "$uid" --regid "$gid" --groups "$gid" env --ignore-environment --chdir "$home" \\
  HOME="$home" USER="$name" LOGNAME="$name" SHELL=/bin/sh PATH=/usr/local/bin:/usr/bin:/bin \${LANG:+"LANG=$LANG"} "$@"
`;

/** For a daemon to call as root, from a session that has taken on the account's groups and not yet its user. */
const renderJoinSession = (host: Host): string => `${HEADING}
gid=$(awk '/^Groups:/ { print $2 }' /proc/$PPID/status)
uid=$(awk -F: -v gid="$gid" '$4 == gid { print $3; exit }' /etc/passwd)
exec /bin/sh ${confinementPlaces(host).join} "$uid" programs $PPID
`;

export async function writeEntrance(host: Host, { groups, sharing }: Survey): Promise<void> {
  const places = confinementPlaces(host);
  await mkdir(places.temporary, { recursive: true, mode: 0o700 });
  await writePrivateFile(places.join, `${HEADING}\nuid=$1 kind=$2 pid=$3\n${groups.joining}\n`);
  await writePrivateFile(places.joinSession, renderJoinSession(host));
  await writePrivateFile(places.enter, renderEnter(host, !sharing));
}

/** It is root's and sticky, like any /tmp, so the account cannot put a link where root will mount. */
export async function makeTemporary(host: Host, uid: number): Promise<void> {
  const own = join(confinementPlaces(host).temporary, `${uid}`);
  await mkdir(join(own, hiddenRoot(host) ?? ""), { recursive: true });
  await chmod(own, 0o1777);
}

export const removeTemporary = (host: Host, uid: number): Promise<unknown> =>
  run("rm", ["-rf", "--one-file-system", "--", join(confinementPlaces(host).temporary, `${uid}`)], {
    timeout: 0,
  });
