import type { Module } from "../../core/module.js";
import { siteRowsOf } from "../domains/site-rows.js";
import { redirectImporter } from "./imports.js";
import { redirectService } from "./service.js";
import { redirects } from "./store.js";

export const redirectsModule = {
  announces: [redirects],
  backup: [siteRowsOf(redirects, { imports: redirectImporter })],
  services: { RedirectService: redirectService },
} satisfies Module;
