import type { Module } from "../../core/module.js";
import { cloudflareService } from "./service.js";
import { cloudflareSettings } from "./settings.js";
import { CACHE, credentials, RECORD, SETTING } from "./store.js";

export const cloudflareModule = {
  settings: cloudflareSettings,
  announces: [credentials, RECORD, SETTING, CACHE],
  services: { CloudflareService: cloudflareService },
} satisfies Module;
