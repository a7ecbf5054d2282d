import type { Module } from "../../core/module.js";
import { siteRowsOf } from "../domains/site-rows.js";
import { overrideImporter } from "./imports.js";
import { phpService } from "./service.js";
import { phpSettings } from "./settings.js";
import { phpOverrides } from "./store.js";

export const phpModule = {
  settings: phpSettings,
  announces: [phpOverrides],
  backup: [siteRowsOf(phpOverrides, { imports: overrideImporter })],
  services: { PhpService: phpService },
} satisfies Module;
