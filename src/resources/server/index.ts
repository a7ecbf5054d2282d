import type { Module } from "../../core/module.js";
import { SERVICE, serverService } from "./service.js";
import { servicesSettings } from "./settings.js";

export const serverModule = {
  settings: servicesSettings,
  features: [
    { name: "services", setting: "services", description: "Starts and stops the operator's services" },
  ],
  announces: [SERVICE],
  services: { ServerService: serverService },
} satisfies Module;
