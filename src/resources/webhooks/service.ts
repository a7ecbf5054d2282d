import { randomUUID } from "node:crypto";
import { ApiError } from "../../contract/api-error.js";
import { accounts, lockOwner } from "../../core/tenancy/accounts.js";
import { reachOf } from "../../core/tenancy/caller.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { pageOf } from "../../core/tenancy/paging.js";
import { DAY, SECOND } from "../../support/time.js";
import { type CourierParts, startCourier } from "./courier.js";
import { eventTypesOf, readPatterns, TEST_EVENT } from "./event-types.js";
import { watchExpiringKeys } from "./expiring-keys.js";
import { listDeliveries } from "./history.js";
import { enqueue } from "./outbox.js";
import { resend } from "./resend.js";
import { generateWebhookSecret } from "./signature.js";
import { presentReach, presentScopes, type WebhookRow, webhookRow, webhooks } from "./store.js";
import { readUrl } from "./targets.js";

/** Whoever steers a webhook can read its events, and so must be able to read them already. */
async function lockForSteering(change: Change, id: string): Promise<WebhookRow> {
  const webhook = await change.lock(webhooks, id);
  const lacking = presentScopes(webhook).find((scope) => !change.caller.granted.has(scope));
  if (!lacking) return webhook;
  throw new ApiError(
    "ESCALATION_REFUSED",
    `The webhook gets events under ${lacking}, which the caller lacks`,
  );
}

const keyIdOf = ({ caller }: Change): string | null => caller.key?.row.id ?? null;

export function webhookService(parts: CourierParts): Handlers<"WebhookService"> {
  const { vault, events, settings } = parts;
  const types = eventTypesOf(parts.modules);
  const queue = startCourier(parts);
  watchExpiringKeys(parts, queue);
  events.on(accounts, "deleted", ({ row }, change) => change.deleteAll(webhooks, { user_id: row.id }));

  return {
    createWebhook: (request, tenant) =>
      tenant.change(async (change) => {
        const url = readUrl(request.url, settings.webhookAllowedNetworks);
        const patterns = readPatterns(request.events, types);
        const owner = await lockOwner(change, undefined);
        const id = randomUUID();
        const secret = generateWebhookSecret();
        const webhook = await change.insert(webhooks, {
          id,
          user_id: owner.id,
          key_id: keyIdOf(change),
          scopes: [...change.caller.granted].filter((scope) => scope.endsWith(":read")),
          ...reachOf(change.caller),
          name: request.name || url.host,
          url: url.href,
          events: patterns,
          active: request.active ?? true,
          secret_sealed: vault.seal(secret, webhookRow(id)),
        });
        return { ...webhook, secret };
      }),

    listWebhooks: (request, tenant) => tenant.list(webhooks, request),

    getWebhook: ({ id }, tenant) => tenant.get(webhooks, id),

    updateWebhook: ({ id, name, active, ...request }, tenant) =>
      tenant.change(async (change) => {
        const old = await lockForSteering(change, id);
        const url =
          request.url === undefined ? old.url : readUrl(request.url, settings.webhookAllowedNetworks).href;
        // The key that chose the receiver answers for it: revoking that key must end the deliveries.
        const takesOver = url !== old.url || request.take_over;
        return change.update(webhooks, id, {
          name,
          url,
          active,
          events: request.events && readPatterns(request.events, types),
          ...(takesOver && { key_id: keyIdOf(change), scopes: presentScopes(old), ...presentReach(old) }),
        });
      }),

    deleteWebhook: ({ id }, tenant) => tenant.change((change) => change.delete(webhooks, id)),

    testWebhook: ({ id, data }, tenant) =>
      tenant.change(async (change) => {
        const webhook = await lockForSteering(change, id);
        const { status, environment } = webhook;
        if (status !== "active" && status !== "inactive")
          throw new ApiError("CONFLICT", `The webhook's status is ${status}, so nothing is sent to it`);
        const { readScope } = webhooks;
        const reach = presentReach(webhook);
        return enqueue(change, queue, id, {
          type: TEST_EVENT,
          readScope,
          reach,
          environment,
          data,
          changes: {},
        });
      }),

    regenerateWebhook: ({ id, grace_seconds = DAY / SECOND }, tenant) =>
      tenant.change(async (change) => {
        const old = await lockForSteering(change, id);
        const secret = generateWebhookSecret();
        const secrets = {
          secret_sealed: vault.seal(secret, webhookRow(id)),
          previous_secret_sealed: grace_seconds > 0 ? old.secret_sealed : null,
          grace_ends_at: grace_seconds > 0 ? new Date(change.now.getTime() + grace_seconds * SECOND) : null,
        };
        return { ...(await change.update(webhooks, id, secrets, "regenerated")), secret };
      }),

    resendWebhookDelivery: ({ id, delivery_id }, tenant) =>
      tenant.change(async (change) => resend(change, queue, await lockForSteering(change, id), delivery_id)),

    listWebhookDeliveries: (request, tenant) => listDeliveries(tenant, request),

    listWebhookEventTypes: (request) =>
      pageOf(
        types.map((type) => ({ type })),
        request,
      ),
  };
}
