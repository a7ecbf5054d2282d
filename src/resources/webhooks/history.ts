import { sql } from "kysely";
import type { ListWebhookDeliveriesRequest } from "../../../gen/records.js";
import { withinBinding } from "../../core/tenancy/bound.js";
import { DEFAULT_PAGE_SIZE, type Page, readWindow, toPage } from "../../core/tenancy/paging.js";
import type { Reader } from "../../core/tenancy/reader.js";
import type { DeliveryRow } from "./outbox.js";
import { webhooks } from "./store.js";

export async function listDeliveries(
  reader: Reader,
  request: ListWebhookDeliveriesRequest,
): Promise<Page<DeliveryRow>> {
  const webhook = await reader.get(webhooks, request.id);
  const { limit, offset, position: before } = readWindow(request, /^(\d{1,15})$/, DEFAULT_PAGE_SIZE);

  // Unfiltered: narrowed to a webhook that the caller sees, and to events that its own scopes and binding can read.
  const readable = reader.unfiltered
    .selectFrom("webhook_deliveries")
    .where((where) => where.and({ webhook_id: webhook.id, status: request.status }))
    .where("read_scope", "in", [...reader.caller.granted])
    .where(withinBinding(reader.caller.key?.binding));

  const { total } = await readable.select(sql<number>`count(*)`.as("total")).executeTakeFirstOrThrow();
  const onward = before ? readable.where("seq", "<", Number(before[0])) : readable;
  const rows = await onward
    .selectAll()
    .orderBy("seq", "desc")
    .limit(limit + 1)
    .offset(offset)
    .execute();
  return toPage(rows, limit, total, ({ seq }) => String(seq));
}
