import { type Selectable, sql } from "kysely";
import type { Environment } from "../../../gen/records.js";
import type { PlainRecord } from "../../contract/read-request.js";
import { defineStatement } from "../../core/db/statement.js";
import type { Tables } from "../../core/db/tables.js";
import type { Queue } from "../../core/jobs/jobs.js";
import type { Core } from "../../core/module.js";
import type { Change, ChangeEvent } from "../../core/tenancy/change.js";
import type { Listener } from "../../core/tenancy/events.js";
import { isWithin, type Reach } from "../../core/tenancy/reach.js";
import { eventTypesOf, patternsMatching } from "./event-types.js";
import { presentReach, presentScopes, selectWebhooks, type WebhookRow } from "./store.js";

export const QUEUE_NAME = "webhooks";

/** A job says only that a webhook has work. What is to be sent is in its deliveries. */
export type DeliveryQueue = Queue<{ webhook_id: string }>;
export type DeliveryRow = Selectable<Tables["webhook_deliveries"]>;

interface Message {
  readonly type: string;
  readonly readScope: string;
  readonly reach: Reach;
  readonly environment: Environment;
  readonly data: PlainRecord;
  readonly changes: ChangeEvent["changes"];
}

/** PostgreSQL takes 65,535 values in a statement. */
const DELIVERIES_PER_INSERT = 1000;

const insertDeliveries = ({ unfiltered, now }: Change, webhook_id: string, messages: readonly Message[]) =>
  unfiltered.insertInto("webhook_deliveries").values(
    messages.map(({ type, readScope, reach, ...content }) => ({
      webhook_id,
      event: type,
      read_scope: readScope,
      ...reach,
      payload: { type, timestamp: now.toISOString(), ...content },
      next_attempt_at: now,
      created_at: now,
    })),
  );

/** Stores a delivery and its job in the change's transaction. */
export async function enqueue(
  change: Change,
  queue: DeliveryQueue,
  webhook_id: string,
  message: Message,
): Promise<DeliveryRow> {
  const delivery = await insertDeliveries(change, webhook_id, [message])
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

const environmentOf = ({ row }: ChangeEvent, { caller }: Change): Environment =>
  (row.environment as Environment | undefined) ?? caller.environment;

/**
 * Queues events for each webhook that asks for them and may read them. They are of one action, owner and
 * environment. With no such webhook, costs one query.
 */
export async function publish(
  change: Change,
  queue: DeliveryQueue,
  events: readonly [ChangeEvent, ...ChangeEvent[]],
): Promise<void> {
  const [{ subject, action: type, ownerId }] = events;
  const { noun, readScope } = subject;
  const environment = environmentOf(events[0], change);
  // As with the keys themselves, a live webhook hears of test keys.
  const audiences = noun === "key" ? [environment, "live"] : [environment];
  const subscribers = await findSubscribers.run(change.unfiltered, {
    ownerId,
    audiences,
    patterns: patternsMatching(type),
    now: change.now,
  });
  for (const webhook of subscribers) {
    if (webhook.status !== "active" || !presentScopes(webhook).includes(readScope)) continue;
    const binding = presentReach(webhook);
    const messages = events
      .filter(({ row, reach }) => row.id !== webhook.id && isWithin(reach, binding))
      .map(({ shown, changes, reach }) => ({ type, readScope, reach, environment, data: shown, changes }));
    if (messages.length === 0) continue;
    while (messages.length > 0)
      await insertDeliveries(change, webhook.id, messages.splice(0, DELIVERIES_PER_INSERT)).execute();
    await queue.add(change, { webhook_id: webhook.id }, { key: webhook.id });
  }
}

export function publishChanges({ jobs, logger, modules }: Core): Listener {
  const types = eventTypesOf(modules);
  // A command beside the server only adds to the queue. A server's courier declares it again, with workers.
  const queue: DeliveryQueue = jobs.queue(QUEUE_NAME, { concurrency: 0, run: async () => undefined });
  function hear(event: ChangeEvent, change: Change): Promise<void> {
    if (!types.includes(event.action))
      logger.error(`The event ${event.action} is one that no module announces`);
    return publish(change, queue, [event]);
  }
  async function together(events: readonly ChangeEvent[], change: Change): Promise<void> {
    const groups = new Map<string, [ChangeEvent, ...ChangeEvent[]]>();
    for (const event of events) {
      const name = `${event.ownerId} ${environmentOf(event, change)}`;
      if (!groups.get(name)?.push(event)) groups.set(name, [event]);
    }
    for (const group of groups.values()) await publish(change, queue, group);
  }
  return Object.assign(hear, { together });
}
