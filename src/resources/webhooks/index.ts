import type { Module } from "../../core/module.js";
import { publishChanges } from "./outbox.js";
import { webhookService } from "./service.js";
import { webhookSettings } from "./settings.js";
import { webhooks } from "./store.js";

export const webhooksModule = {
  settings: webhookSettings,
  announces: [webhooks],
  hears: publishChanges,
  services: { WebhookService: webhookService },
} satisfies Module;
