import { sql } from "kysely";
import type { ListWebhookDeliveriesRequest } from "../../../gen/records.js";
import { withinBinding } from "../../core/tenancy/bound.js";
import { readHistory } from "../../core/tenancy/history-pages.js";
import type { Page } from "../../core/tenancy/paging.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { shelfOf } from "../../core/tenancy/shelves.js";
import type { DeliveryRow } from "./outbox.js";
import { webhooks } from "./store.js";

const table = "webhook_deliveries";

export async function listDeliveries(
  reader: Reader,
  { id, status, ...paging }: ListWebhookDeliveriesRequest,
): Promise<Page<DeliveryRow>> {
  const webhook = await reader.get(webhooks, id);
  const [scopes, binding] = [[...reader.caller.granted], reader.caller.key?.binding];
  // Unfiltered: narrowed to a webhook that the caller sees, and to events that its own scopes and binding can read.
  const where = sql<boolean>`webhook_id = ${webhook.id} and read_scope = any(${scopes})
    and ${withinBinding(binding)} and ${status ? sql`status = ${status}` : sql`true`}`;
  const shelves = binding
    ? undefined
    : sql`select ${shelfOf(table, webhook.id, sql`scope`, status ?? "any")} from unnest(${scopes}::text[]) as scope`;
  return readHistory(reader.unfiltered, { table, key: "id", where, shelves }, paging);
}
