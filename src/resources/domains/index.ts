import type { Module } from "../../core/module.js";
import { checkBindings } from "./bound-keys.js";
import { domainSettings } from "./reserved-names.js";
import { domainService } from "./service.js";
import { domains } from "./store.js";

export const domainsModule = {
  settings: domainSettings,
  announces: [domains],
  work: [checkBindings],
  services: { DomainService: domainService },
} satisfies Module;
