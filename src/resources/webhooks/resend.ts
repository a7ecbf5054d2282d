import { ApiError } from "../../contract/api-error.js";
import { withinBinding } from "../../core/tenancy/bound.js";
import type { Change } from "../../core/tenancy/change.js";
import type { DeliveryQueue, DeliveryRow } from "./outbox.js";
import { type WebhookRow, webhooks } from "./store.js";

/** Makes a delivery due now. The courier asks again whether the webhook may have it. */
export async function resend(
  change: Change,
  queue: DeliveryQueue,
  webhook: WebhookRow,
  id: string,
): Promise<DeliveryRow> {
  const { id: webhook_id, status } = webhook;
  // Unfiltered: narrowed as the history is.
  const delivery = await change.unfiltered
    .updateTable("webhook_deliveries")
    .set({ status: "pending", next_attempt_at: change.now })
    .where((where) => where.and({ id, webhook_id }))
    .where("read_scope", "in", [...change.caller.granted])
    .where(withinBinding(change.caller.key?.binding))
    .returningAll()
    .executeTakeFirst();
  if (!delivery) throw new ApiError("NOT_FOUND", `No delivery of this webhook has the id ${id}`);
  if (status !== "active")
    throw new ApiError("CONFLICT", `The webhook's status is ${status}, so nothing is sent to it`);
  await queue.add(change, { webhook_id }, { key: webhook_id });
  await change.announce(webhooks, "resent", webhook);
  return delivery;
}
