import type { Module } from "../../core/module.js";
import { siteRowsOf } from "../domains/site-rows.js";
import { autoresponderImporter } from "./imports.js";
import { autoresponderService } from "./service.js";
import { autoresponders } from "./store.js";

export const autorespondersModule = {
  announces: [autoresponders],
  backup: [siteRowsOf(autoresponders, { imports: autoresponderImporter, parent: "email_account_id" })],
  services: { AutoresponderService: autoresponderService },
} satisfies Module;
