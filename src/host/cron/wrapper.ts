// The script that root runs around every job, whether cron or the API starts it. It works while the agent is down.
import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { writePrivateFile } from "../../support/private-file.js";
import { asAccount } from "../confinement/entrance.js";
import { confinementPlaces } from "../confinement/places.js";
import type { Host } from "../machine/layout.js";
import type { Job } from "./contract.js";
import { HEADER_BYTES, logsOf, PART_BYTES } from "./logs.js";
import { headersOf, senderOf } from "./notice.js";

/** The wrapper's exit status when the job's last manual run goes on. */
export const BUSY = 75;
/** Between SIGTERM and SIGKILL. */
const GRACE_SECONDS = 3;

const wrapperOf = (host: Host): string => join(host.state, "cron", "run.sh");

/** It reads `describe(job)`, and prints the name of the run's log once that is there. */
export const wrapped = (
  host: Host,
  uid: number,
  id: string,
  trigger: "manual" | "scheduled",
): [string, ...string[]] => ["/bin/sh", wrapperOf(host), `${uid}`, id, trigger];

/** Lines that root's shell reads as data, and never as code. */
export function describe({ command, timeoutSeconds, notice }: Job, runsKept: number): string {
  const mail = notice ? ` ${senderOf(notice)} ${notice.to}\n${headersOf(notice)}` : "";
  return `${command}\n${timeoutSeconds} ${runsKept}${mail}\n`;
}

/** Its open files are 4, the log's header; 5, the log's end; 6, for the exit status; and 7, the lock. */
const render = (host: Host): string => `# Written by Panelgate, which will undo edits.
set -u
PATH=/usr/sbin:/usr/bin:/sbin:/bin
as_account() { exec ${asAccount(host, '"$uid"').join(" ")} "$@" 4>&- 5>&- 6>&- 7>&-; }

# Under timeout. A run lasts until the command has ended and its output is closed.
if [ "$1" = --timed ]; then
  uid=$2
  # Stay for timeout's SIGKILL, which reaches those that ignored its SIGTERM.
  trap 'sleep ${2 * GRACE_SECONDS}' TERM
  {
    # Or the job could not open /dev/stderr.
    chown "$uid" /dev/fd/1
    (as_account "$3" /bin/sh -c -- "$4" 2>&1)
    echo $? >&6
  } | (trap '' TERM; exec cat)
  exit 0
fi

uid=$1 folder=${logsOf(host)}/$1/$2 trigger=$3
IFS= read -r command
read -r seconds kept from to
headers=$(cat)
# All of this uses the account's CPU and memory, but none of its processes. If it fails, the job's log says why.
/bin/sh ${confinementPlaces(host).join} "$uid" files $$

(umask 077; mkdir -p "$folder")
if [ "$trigger" = manual ]; then
  exec 7<"$folder"
  flock -n 7 || exit ${BUSY}
fi
name=$(date +%s%N).$trigger
log=$folder/$name
# A full disk must not stop the job, which may be the one that clears it.
printf '%${HEADER_BYTES - 1}s\\n' '' >"$log" || log=/dev/null
exec 4<>"$log" 5>>"$log"
(echo "$name")
exec </dev/null >/dev/null 2>&1
(cd "$folder" && ls -r | tail -n "+$((kept + 1))" | xargs rm -f --)

mark=PANELGATE_RUN=$2.$name
# The command's status, unless it was cut short, and then timeout's.
set -- $({
  { timeout -k ${GRACE_SECONDS} "$seconds" /bin/sh "$0" --timed "$uid" "$mark" "$command"; echo $? >&6; } |
    { stdbuf -o0 head -c ${PART_BYTES}; tail -c ${PART_BYTES + 1}; } >&5
} 6>&1)
code=\${1-137} timed_out=0 how="ended with the exit status $code"
if [ "$seconds" != 0 ] && [ "\${2-$code}" != 0 ]; then
  code=124 timed_out=1 how="was ended at its timeout of $seconds s"
  # Children that left the process group still have the mark in their environment.
  for _ in 1 2 3 4 5; do
    strays=$(grep -lszxF "$mark" /proc/[0-9]*/environ | cut -d / -f 3)
    if [ -z "$strays" ]; then break; fi
    kill -KILL $strays
  done
fi
printf '%s %s %s ' "$(date +%s%N)" "$code" "$timed_out" >&4

email_failed=0
if [ "$code" != 0 ] && [ -n "$to" ]; then
  {
    printf '%s\\n\\n' "$headers"
    {
      printf 'The job %s. Its output, or the start and end of a long one:\\n\\n' "$how"
      tail -c +${HEADER_BYTES + 1} /dev/fd/4 | tr -d '\\000' | iconv -c -f UTF-8 -t UTF-8
    } | sed 's/\\r*$/\\r/' | base64
  } | (as_account timeout -s KILL 20 /usr/sbin/sendmail -i -f "$from" -- "$to") || email_failed=1
fi
printf %s "$email_failed" >&4
`;

export async function writeWrapper(host: Host): Promise<void> {
  await mkdir(join(host.state, "cron"), { recursive: true });
  await mkdir(host.path("/var/log"), { recursive: true });
  await mkdir(logsOf(host), { recursive: true, mode: 0o700 });
  await writePrivateFile(wrapperOf(host), render(host));
}
