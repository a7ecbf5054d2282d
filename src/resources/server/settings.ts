import type { ValuesOf } from "../../support/read-settings.js";
import { integer, list, path, type Setting, withDefault } from "../../support/setting-types.js";

const serviceManager: Setting<"systemd" | "supervisord"> = {
  help: "what runs the services: systemd or supervisord (default: systemd)",
  takes: "name",
  read(given = "systemd") {
    const name = given.toLowerCase();
    if (name === "systemd" || name === "supervisord") return name;
    throw new Error("systemd or supervisord");
  },
};

/** Not an option, a pattern or supervisorctl's "all": a name stands for one service. */
const serviceName = (name: string): string | undefined =>
  /^(?!all$)\w([\w.@:-]*\w)?$/.test(name) ? name : undefined;

export const servicesSettings = {
  services: list("the services that administrators may start and stop", "services' names", serviceName),
  serviceManager,
  supervisorConfig: withDefault(path("supervisord's configuration"), "/etc/supervisor/supervisord.conf"),
  serviceTimeout: integer("the seconds to wait for the service manager", { min: 1, max: 600, fallback: 25 }),
};

export type ServicesSettings = ValuesOf<typeof servicesSettings>;
