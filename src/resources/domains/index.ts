import type { Module } from "../../core/module.js";
import { domainService } from "./service.js";
import { domains } from "./store.js";

export const domainsModule = {
  announces: [domains],
  services: { DomainService: domainService },
} satisfies Module;
