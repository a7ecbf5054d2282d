import type { Module } from "../../core/module.js";
import { licenseService } from "./service.js";
import { quotaSettings } from "./settings.js";

export const licenseModule = {
  settings: quotaSettings,
  services: { LicenseService: licenseService },
} satisfies Module;
