import type { Module } from "../../core/module.js";
import { siteRowsOf } from "../domains/site-rows.js";
import { subdomainImporter } from "./imports.js";
import { claimSubdomainName } from "./rules.js";
import { subdomainService } from "./service.js";
import { subdomains } from "./store.js";

export const subdomainsModule = {
  announces: [subdomains],
  backup: [
    siteRowsOf(subdomains, {
      imports: subdomainImporter,
      limit: "max_subdomains",
      check: ({ change, domain }, row) => claimSubdomainName(change, domain, row.subdomain_name),
    }),
  ],
  services: { SubdomainService: subdomainService },
} satisfies Module;
