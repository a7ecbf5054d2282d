import type { Settings } from "../../app/settings.js";
import type { ServiceControl } from "./service-control.js";
import { supervisordControl } from "./supervisord.js";
import { systemdControl } from "./systemd.js";

export function localControl({ serviceManager, supervisorConfig, serviceTimeout }: Settings): ServiceControl {
  return serviceManager === "systemd"
    ? systemdControl(serviceTimeout)
    : supervisordControl(supervisorConfig, serviceTimeout);
}
