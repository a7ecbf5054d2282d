// Pages that ask for more than a small plan has. Each is bounded in size and time, even with no limit.
import { listProcesses } from "../../../../src/host/machine/processes.js";

/** Holds `mb` MiB for `seconds`, and prints how much. */
export const GRAB = `<?php $text = str_repeat("x", $_GET["mb"] << 20); sleep($_GET["seconds"] ?? 0); echo strlen($text) >> 20;`;

/** Tries to leave 20 processes running for `seconds`, and prints how many it could. */
export const FORK = `<?php $null = ["file", "/dev/null", "w"];
  for ($n = 0; $n < 20 && @proc_open(["sleep", $_GET["seconds"] ?? "15"], [1 => $null, 2 => $null], $pipes); $n++); echo $n;`;

/** Computes for two seconds, and prints the percentage of a core that it got. */
export const SPIN = `<?php $used = fn () => ($use = getrusage())["ru_utime.tv_sec"] + $use["ru_utime.tv_usec"] / 1e6;
  [$before, $end] = [$used(), microtime(true) + 2]; while (microtime(true) < $end); echo ($used() - $before) * 50;`;

export async function processesOf(host, { owner }) {
  const { uid } = host.userOf(owner);
  return (await listProcesses()).filter((each) => each.uid === uid);
}
