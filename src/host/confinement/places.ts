import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Host } from "../machine/layout.js";

export const confinementPlaces = (host: Host) => ({
  /** Setup's. While it is missing, use is measured and nothing is limited. */
  limitsSwitch: host.path("/etc/panelgate/enforce-limits"),
  /** Holds each account's /tmp, named by its uid. */
  temporary: join(host.homes, "tmp"),
  enter: join(host.state, "enter.sh"),
  join: join(host.state, "join.sh"),
  joinSession: join(host.state, "join-session.sh"),
  claimedPorts: join(host.state, "ports.json"),
  /** The last that the server sent, for the agent's next start. */
  standings: join(host.state, "limits.json"),
});

export const isEnforcing = (host: Host): boolean => existsSync(confinementPlaces(host).limitsSwitch);

export const runsSystemd = (host: Host): boolean => existsSync(host.path("/run/systemd/system"));

/** Names the host's control groups and its firewall table. Hosts beneath different roots share a kernel. */
export function kernelNameOf({ settings: { hostRoot } }: Host): string {
  if (hostRoot === "/") return "panelgate";
  return `panelgate_${createHash("sha256").update(hostRoot).digest("hex").slice(0, 8)}`;
}
