import type { Module } from "../../core/module.js";
import { FILE } from "./access.js";
import { diskUsageService } from "./disk-usage.js";
import { DISK_QUOTA, watchDiskUse } from "./disk-watch.js";
import { fileService } from "./service.js";
import { diskSettings } from "./settings.js";
import { makeDocumentRoots, removeHomesWithAccounts } from "./upkeep.js";

export const filesModule = {
  settings: diskSettings,
  announces: [FILE, DISK_QUOTA],
  work: [makeDocumentRoots, removeHomesWithAccounts, watchDiskUse],
  services: { FileService: fileService, DiskUsageService: diskUsageService },
} satisfies Module;
