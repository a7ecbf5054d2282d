import { isIP } from "node:net";
import { join } from "node:path";
import { coreSettings } from "../../core/settings.js";
import { bandwidthSettings } from "../../resources/bandwidth/settings.js";
import { dnsSettings } from "../../resources/dns/settings.js";
import { phpSettings } from "../../resources/php/settings.js";
import { servicesSettings } from "../../resources/server/settings.js";
import { sslSettings } from "../../resources/ssl/settings.js";
import type { ValuesOf } from "../../support/read-settings.js";
import { integer, list, path, type Setting, text, toggle, withDefault } from "../../support/setting-types.js";
import { mailSettings } from "./mail-settings.js";

export const BACK_END_NAMES = ["web", "dns", "mail", "cron", "ftp", "mariadb"] as const;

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
    `the daemons to drive, of ${BACK_END_NAMES.join(", ")} (default: none)`,
    `back ends (${BACK_END_NAMES.join(", ")})`,
    (given): string | undefined => BACK_END_NAMES.find((name) => name === given.toLowerCase()),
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

/** All that the agent and the back ends read. The agent is root, and so loads no module to learn of more. */
export const READ_BY_HOST = {
  ...coreSettings,
  ...dnsSettings,
  ...phpSettings,
  ...servicesSettings,
  ...sslSettings,
  ...bandwidthSettings,
  ...hostSettings,
};

export type HostSettings = ValuesOf<typeof READ_BY_HOST>;

export const ACCESS_LOGS = "/var/log/panelgate";

/** Bandwidth is counted from the logs that the web back end has nginx write. */
export function withHostDefaults<Settings extends HostSettings>(settings: Settings): Settings {
  if (settings.accessLogDir || !settings.backEnds.includes("web")) return settings;
  return { ...settings, accessLogDir: join(settings.hostRoot, ACCESS_LOGS) };
}
