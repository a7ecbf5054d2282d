import type { Module } from "../../core/module.js";
import { siteRowsOf } from "../domains/site-rows.js";
import { certificateImporter } from "./imports.js";
import { restoreCertificate } from "./restore-certificate.js";
import { sslService } from "./service.js";
import { sslSettings } from "./settings.js";
import { certificates, orders } from "./store.js";

export const sslModule = {
  settings: sslSettings,
  features: [{ name: "acme", setting: "acmeDirectory", description: "Issues and renews certificates" }],
  announces: [certificates, orders],
  backup: [siteRowsOf(certificates, { imports: certificateImporter, restore: restoreCertificate })],
  services: { SslService: sslService },
} satisfies Module;
