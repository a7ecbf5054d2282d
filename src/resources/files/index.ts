import type { Module } from "../../core/module.js";
import { FILE } from "./access.js";
import { diskUsageService } from "./disk-usage.js";
import { fileService } from "./service.js";
import { makeDocumentRoots, removeHomesWithAccounts } from "./upkeep.js";

export const filesModule = {
  announces: [FILE],
  work: [makeDocumentRoots, removeHomesWithAccounts],
  services: { FileService: fileService, DiskUsageService: diskUsageService },
} satisfies Module;
