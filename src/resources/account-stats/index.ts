import type { Module } from "../../core/module.js";
import { accountStatsService } from "./service.js";

export const accountStatsModule = {
  services: { AccountStatsService: accountStatsService },
} satisfies Module;
