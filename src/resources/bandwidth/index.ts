import type { Module } from "../../core/module.js";
import { BANDWIDTH_QUOTA } from "./notices.js";
import { bandwidthService } from "./service.js";
import { bandwidthSettings } from "./settings.js";

export const bandwidthModule = {
  settings: bandwidthSettings,
  features: [{ name: "bandwidth", setting: "accessLogDir", description: "Counts traffic from access logs" }],
  announces: [BANDWIDTH_QUOTA],
  services: { BandwidthService: bandwidthService },
} satisfies Module;
