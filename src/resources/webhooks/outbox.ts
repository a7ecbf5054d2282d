import { type Selectable, sql } from "kysely";
import type { Environment } from "../../../gen/records.js";
import type { PlainRecord } from "../../contract/read-request.js";
import { defineStatement } from "../../core/db/statement.js";
import type { Tables } from "../../core/db/tables.js";
import type { Queue } from "../../core/jobs/jobs.js";
import type { Core } from "../../core/module.js";
import type { Change, ChangeEvent } from "../../core/tenancy/change.js";
import type { Listener } from "../../core/tenancy/events.js";
import { eventTypesOf, patternsMatching } from "./event-types.js";
import { presentScopes, selectWebhooks, type WebhookRow } from "./store.js";

export const QUEUE_NAME = "webhooks";

/** A job says only that a webhook has work. What is to be sent is in its deliveries. */
export type DeliveryQueue = Queue<{ webhook_id: string }>;
export type DeliveryRow = Selectable<Tables["webhook_deliveries"]>;

interface Message {
  readonly type: string;
  readonly readScope: string;
  readonly environment: Environment;
  readonly data: PlainRecord;
  readonly changes: ChangeEvent["changes"];
}

/** Stores a delivery and its job in the change's transaction. */
export async function enqueue(
  change: Change,
  queue: DeliveryQueue,
  webhook_id: string,
  { type, readScope, ...content }: Message,
): Promise<DeliveryRow> {
  const { now } = change;
  const payload = { type, timestamp: now.toISOString(), ...content };
  const delivery = await change.unfiltered
    .insertInto("webhook_deliveries")
    .values({
      webhook_id,
      event: type,
      read_scope: readScope,
      payload,
      next_attempt_at: now,
      created_at: now,
    })
    .returningAll()
    .executeTakeFirstOrThrow();
  await queue.add(change, { webhook_id }, { key: webhook_id });
  return delivery;
}

const findSubscribers = defineStatement<
  { ownerId: string; audiences: readonly string[]; patterns: readonly string[]; now: Date },
  WebhookRow
>((db, { ownerId, audiences, patterns, now }) =>
  selectWebhooks(db, now).where(
    sql<boolean>`user_id = any((select lineage from accounts where id = ${ownerId})::uuid[])
      and environment = any(${audiences}) and events && ${patterns}`,
  ),
);

/** Queues an event for each webhook that asks for it and may read it. With no such webhook, costs one query. */
export async function publish(
  change: Change,
  queue: DeliveryQueue,
  { subject, action: type, ownerId, row, shown, changes }: Omit<ChangeEvent, "verb">,
): Promise<void> {
  const { noun, readScope } = subject;
  const environment = (row.environment as Environment | undefined) ?? change.caller.environment;
  // As with the keys themselves, a live webhook hears of test keys.
  const audiences = noun === "key" ? [environment, "live"] : [environment];
  const subscribers = await findSubscribers.run(change.unfiltered, {
    ownerId,
    audiences,
    patterns: patternsMatching(type),
    now: change.now,
  });
  for (const webhook of subscribers) {
    const isAboutItself = webhook.id === row.id;
    if (isAboutItself || webhook.status !== "active" || !presentScopes(webhook).includes(readScope)) continue;
    await enqueue(change, queue, webhook.id, { type, readScope, environment, data: shown, changes });
  }
}

export function publishChanges({ jobs, logger, modules }: Core): Listener {
  const types = eventTypesOf(modules);
  // A command beside the server only adds to the queue. A server's courier declares it again, with workers.
  const queue: DeliveryQueue = jobs.queue(QUEUE_NAME, { concurrency: 0, run: async () => undefined });
  return (event, change) => {
    if (!types.includes(event.action))
      logger.error(`The event ${event.action} is one that no module announces`);
    return publish(change, queue, event);
  };
}
