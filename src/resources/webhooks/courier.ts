import { setMaxListeners } from "node:events";
import { sql, type Updateable } from "kysely";
import type { Tables } from "../../core/db/tables.js";
import type { Attempt, Retry } from "../../core/jobs/jobs.js";
import type { Core } from "../../core/module.js";
import { isWithin } from "../../core/tenancy/reach.js";
import { DAY, HOUR } from "../../support/time.js";
import { nextAttemptAt } from "./back-off.js";
import { TEST_EVENT } from "./event-types.js";
import { type DeliveryQueue, type DeliveryRow, QUEUE_NAME } from "./outbox.js";
import { type PostParts, post } from "./post.js";
import { signatureHeaders } from "./signature.js";
import {
  presentReach,
  presentScopes,
  selectWebhooks,
  type WebhookRow,
  webhookRow,
  webhooks,
} from "./store.js";

/** A webhook takes one worker at most, and an account has fewer webhooks than this. */
const WORKERS = 128;
const GONE = 410;

export interface CourierParts extends Core, PostParts {
  readonly settings: PostParts["settings"] & { readonly webhookRetentionDays: number };
}

type Progress = Updateable<Tables["webhook_deliveries"]>;

/** Asked again before each attempt, as a retry may come days after the event. */
function cancellation(webhook: WebhookRow, delivery: DeliveryRow): Progress | undefined {
  const { event, read_scope } = delivery;
  const cancelled = (error: string): Progress => ({ status: "cancelled", error, next_attempt_at: null });
  const isTest = event === TEST_EVENT;
  if (webhook.status !== "active" && !(isTest && webhook.status === "inactive"))
    return cancelled(`The webhook's status was ${webhook.status}`);
  if (isTest) return undefined;
  if (!isWithin(delivery, presentReach(webhook)))
    return cancelled("The event was no longer within the binding of the webhook's key");
  if (presentScopes(webhook).includes(read_scope)) return undefined;
  return cancelled(`The webhook's key no longer had ${read_scope}`);
}

/** Sends what the outbox has queued, and forgets old deliveries. */
export function startCourier(parts: CourierParts): DeliveryQueue {
  const { db, clock, vault, jobs, tenancy, settings } = parts;

  async function disable({ id, url, environment }: WebhookRow): Promise<void> {
    const system = await tenancy.forSystem(environment);
    await system.change(async (change) => {
      // It may have been deleted, or pointed elsewhere, while the receiver was answering.
      const unchanged = await change.count(webhooks, { id, url });
      return unchanged ? change.update(webhooks, id, { active: false }, "disabled") : {};
    });
  }

  async function attempt(webhook: WebhookRow, delivery: DeliveryRow, signal: AbortSignal): Promise<Progress> {
    const began = clock();
    const stopwatch = performance.now();
    const body = JSON.stringify(delivery.payload);
    const previous = Number(webhook.grace_ends_at) > began ? webhook.previous_secret_sealed : null;
    const secrets = [webhook.secret_sealed, previous].flatMap((sealed) =>
      sealed ? [vault.open(sealed, webhookRow(webhook.id))] : [],
    );
    const headers = signatureHeaders(secrets, delivery.id, began, body);
    const outcome = await post(parts, { url: new URL(webhook.url), headers, body }, signal);
    if (outcome.status === GONE) await disable(webhook);

    const attempts = delivery.attempts + 1;
    const mayRetry = outcome.error !== "" && outcome.status !== GONE;
    const next_attempt_at = mayRetry ? nextAttemptAt(attempts, outcome.retryAfter, clock()) : null;
    const ending = outcome.error ? "failed" : "delivered";
    return {
      status: next_attempt_at ? "pending" : ending,
      attempts,
      next_attempt_at,
      last_attempt_at: new Date(began),
      response_status: outcome.status,
      response_body: outcome.body,
      response_time_ms: Math.round(performance.now() - stopwatch),
      error: outcome.error,
    };
  }

  /** Makes one attempt and then goes to the back of the queue, so that webhooks take turns. */
  async function takeTurn(
    { webhook_id }: { webhook_id: string },
    { signal }: Attempt,
  ): Promise<Retry | undefined> {
    const delivery = await db
      .selectFrom("webhook_deliveries")
      .selectAll()
      .where("webhook_id", "=", webhook_id)
      .where("status", "=", "pending")
      .orderBy("next_attempt_at")
      .orderBy("seq")
      .limit(1)
      .executeTakeFirst();
    if (!delivery) return undefined;
    const retryIn = Number(delivery.next_attempt_at) - clock();
    if (retryIn > 0) return { retryIn };

    const webhook = await selectWebhooks(db, sql.val(new Date(clock())))
      .where("id", "=", webhook_id)
      .executeTakeFirst();
    if (!webhook) {
      await db.deleteFrom("webhook_deliveries").where("webhook_id", "=", webhook_id).execute();
      return undefined;
    }
    // Each attempt in flight listens for the stop, and Node would warn from the eleventh.
    setMaxListeners(0, signal);
    const progress = cancellation(webhook, delivery) ?? (await attempt(webhook, delivery, signal));
    await db.updateTable("webhook_deliveries").set(progress).where("id", "=", delivery.id).execute();
    return { retryIn: 0 };
  }

  jobs.recur("Forgetting old webhook deliveries", HOUR, () =>
    db
      .deleteFrom("webhook_deliveries")
      .where("created_at", "<", new Date(clock() - settings.webhookRetentionDays * DAY))
      .where("status", "<>", "pending")
      .execute(),
  );
  return jobs.queue(QUEUE_NAME, { concurrency: WORKERS, run: takeTurn });
}
