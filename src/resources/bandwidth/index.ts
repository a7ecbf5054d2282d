import type { Module } from "../../core/module.js";
import { bandwidthService } from "./service.js";
import { bandwidthSettings } from "./settings.js";

export const bandwidthModule = {
  settings: bandwidthSettings,
  features: [{ name: "bandwidth", setting: "accessLogDir", description: "Counts traffic from access logs" }],
  services: { BandwidthService: bandwidthService },
} satisfies Module;
