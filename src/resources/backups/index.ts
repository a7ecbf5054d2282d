import type { Module } from "../../core/module.js";
import { backupService } from "./service.js";
import { backupsSettings } from "./settings.js";
import { backups } from "./store.js";

export const backupsModule = {
  settings: backupsSettings,
  features: [
    { name: "backup_copies", setting: "backupRemote", description: "Copies backups to another machine" },
  ],
  announces: [backups],
  services: { BackupService: backupService },
} satisfies Module;
