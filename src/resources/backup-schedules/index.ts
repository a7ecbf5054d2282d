import type { Module } from "../../core/module.js";
import { pruneBackups } from "./retention.js";
import { runSchedules } from "./runs.js";
import { backupScheduleService } from "./service.js";
import { schedules } from "./store.js";

export const backupSchedulesModule = {
  announces: [schedules],
  work: [runSchedules, pruneBackups],
  services: { BackupScheduleService: backupScheduleService },
} satisfies Module;
