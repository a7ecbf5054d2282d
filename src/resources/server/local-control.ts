import type { ServiceControl } from "./service-control.js";
import type { ServicesSettings } from "./settings.js";
import { supervisordControl } from "./supervisord.js";
import { systemdControl } from "./systemd.js";

export function localControl({
  serviceManager,
  supervisorConfig,
  serviceTimeout,
}: ServicesSettings): ServiceControl {
  return serviceManager === "systemd"
    ? systemdControl(serviceTimeout)
    : supervisordControl(supervisorConfig, serviceTimeout);
}
