import type { Module } from "../../core/module.js";
import { FILE } from "./access.js";
import { diskUsageService } from "./disk-usage.js";
import { measureSharedHomes } from "./quota.js";
import { fileService } from "./service.js";
import { makeDocumentRoots, removeHomesWithAccounts } from "./upkeep.js";

export const filesModule = {
  announces: [FILE],
  work: [makeDocumentRoots, removeHomesWithAccounts, measureSharedHomes],
  services: { FileService: fileService, DiskUsageService: diskUsageService },
} satisfies Module;
