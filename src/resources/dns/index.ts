import type { Module } from "../../core/module.js";
import { siteRowsOf } from "../domains/site-rows.js";
import { keepDefaultRecords } from "./default-records.js";
import { recordImporter } from "./imports.js";
import { checkPlace } from "./rules.js";
import { dnsService } from "./service.js";
import { dnsSettings } from "./settings.js";
import { dnsRecords } from "./store.js";

export const dnsModule = {
  settings: dnsSettings,
  announces: [dnsRecords],
  backup: [
    siteRowsOf(dnsRecords, {
      imports: recordImporter,
      skips: ({ type }) => type === "SOA",
      check: ({ change, domain }, row) => checkPlace(change, domain, row),
    }),
  ],
  work: [keepDefaultRecords],
  services: { DnsService: dnsService },
} satisfies Module;
