import type { Module } from "../../core/module.js";
import { healthService } from "./health-service.js";
import { discoveryService } from "./service.js";

export const discoveryModule = {
  services: { HealthService: healthService, DiscoveryService: discoveryService },
} satisfies Module;
