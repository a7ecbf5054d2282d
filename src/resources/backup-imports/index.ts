import type { Module } from "../../core/module.js";
import { backupImportService } from "./service.js";
import { imports } from "./store.js";

export const backupImportsModule = {
  announces: [imports],
  services: { BackupImportService: backupImportService },
} satisfies Module;
