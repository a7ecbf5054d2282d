import { isIP } from "node:net";
import { join } from "node:path";
import type { Settings } from "../../app/settings.js";
import { integer, list, path, type Setting, text, toggle, withDefault } from "../../support/setting-types.js";
import { BACK_ENDS } from "../back-ends.js";
import { mailSettings } from "./mail-settings.js";

const NAMES = Object.keys(BACK_ENDS);

function readPort(entry: string): readonly [string, number] | undefined {
  const [, name, port] = /^([a-z][a-z0-9-]*)=(\d{1,5})$/i.exec(entry) ?? [];
  return name && Number(port) > 0 && Number(port) < 65536 ? [name.toLowerCase(), Number(port)] : undefined;
}

const hostAddress: Setting<string | undefined> = {
  help: "the address that the daemons listen on (default: all)",
  takes: "address",
  read(given) {
    if (given === undefined || isIP(given)) return given;
    throw new Error("an IP address");
  },
};

export const hostSettings = {
  backEnds: list(
    `the daemons to drive, of ${NAMES.join(", ")} (default: none)`,
    `back ends (${NAMES.join(", ")})`,
    (given) => NAMES.find((name) => name === given.toLowerCase()),
  ),
  agent: toggle("use the agent for files and services even with no back end"),
  serverUser: withDefault(text("name", "the system user that the server runs as"), "panelgate"),
  firstUid: integer("the lowest uid for an account", { min: 1000, max: 2_000_000_000, fallback: 70_000 }),
  reconcileInterval: integer("the seconds between checks of a back end", { min: 1, max: 3600, fallback: 15 }),
  ftpCert: path("the FTP server's certificate chain (default: Debian's self-signed one)"),
  ftpKey: path("the key of --ftp-cert (default: within that file)"),
  hostRoot: withDefault(path("the folder that stands for / in the daemons' paths"), "/"),
  hostAddress,
  hostPorts: list("other ports for the daemons", "ports such as http=8080", readPort),
  ...mailSettings,
};

export const ACCESS_LOGS = "/var/log/panelgate";

/** Bandwidth is counted from the logs that the web back end has nginx write. */
export function withHostDefaults(settings: Settings): Settings {
  if (settings.accessLogDir || !settings.backEnds.includes("web")) return settings;
  return { ...settings, accessLogDir: join(settings.hostRoot, ACCESS_LOGS) };
}
