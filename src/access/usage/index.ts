import type { Module } from "../../core/module.js";
import { integer } from "../../support/setting-types.js";
import { recordInAuditLog } from "./audit-log.js";
import { usageService } from "./service.js";

export const usageModule = {
  settings: {
    logRetentionDays: integer("how long request logs are kept", { min: 1, max: 3650, fallback: 30 }),
  },
  hears: () => recordInAuditLog,
  services: { UsageService: usageService },
} satisfies Module;
