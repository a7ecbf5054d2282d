import type { Module } from "../../core/module.js";
import { siteLogService } from "./service.js";

export const siteLogsModule = {
  services: { SiteLogService: siteLogService },
} satisfies Module;
