import type { Module } from "../../core/module.js";
import { INSTALLATION_BACKUP } from "./installation-backup.js";
import { SERVICE, serverService } from "./service.js";
import { servicesSettings } from "./settings.js";

export const serverModule = {
  settings: servicesSettings,
  features: [
    { name: "services", setting: "services", description: "Starts and stops the operator's services" },
  ],
  announces: [SERVICE, INSTALLATION_BACKUP],
  services: { ServerService: serverService },
} satisfies Module;
