import { join } from "node:path";
import { OperatorError } from "../../support/errors.js";
import type { HostSettings } from "./settings.js";

/** Where things are on this machine. The server, the agent and the commands work it out alike. */
export interface Host {
  readonly settings: HostSettings;
  /** A path of Debian's, beneath `--host-root`. */
  path(...parts: string[]): string;
  /** Sockets, which only the server's user can reach. */
  readonly sockets: string;
  readonly agentSocket: string;
  workerSocket(accountId: string): string;
  /** The agent's own files. They are outside the data folder, which the server can write to. */
  readonly state: string;
  /** Holds a folder for each account, named by its id. */
  readonly homes: string;
  homeOf(accountId: string): string;
  /** Where a daemon is reached from this machine. */
  readonly localAddress: string;
}

/** The user of nginx's workers, which every Debian has. */
export const WEB_USER = "www-data";

export function hostOf(settings: HostSettings): Host {
  // It is written into every daemon's configuration, each with its own way of quoting.
  if (!/^[\w./-]+$/.test(settings.hostRoot))
    throw new OperatorError("--host-root must have only letters, digits and . _ - / in it.");
  const path = (...parts: string[]): string => join(settings.hostRoot, ...parts);
  const [sockets, homes] = [path("/run/panelgate"), path("/srv/panelgate")];
  const { hostAddress = "0.0.0.0" } = settings;
  return {
    settings,
    path,
    sockets,
    agentSocket: join(sockets, "agent.sock"),
    workerSocket: (accountId) => join(sockets, `${accountId}.sock`),
    state: path("/var/lib/panelgate-agent"),
    homes,
    homeOf: (accountId) => join(homes, accountId, "home"),
    localAddress: { "0.0.0.0": "127.0.0.1", "::": "::1" }[hostAddress] ?? hostAddress,
  };
}

/** A back end's ports, as `--host-ports` leaves them. */
export function portsOf<Ports extends Readonly<Record<string, number>>>(
  { settings }: Host,
  usual: Ports,
): Record<keyof Ports, number> {
  return { ...usual, ...Object.fromEntries(settings.hostPorts.filter(([name]) => name in usual)) };
}
