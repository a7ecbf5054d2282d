import { sql } from "kysely";
import { keys } from "../../access/keys/store.js";
import type { Core } from "../../core/module.js";
import { type Change, describeEvent } from "../../core/tenancy/change.js";
import type { Condition } from "../../core/tenancy/resource.js";
import { DAY, MINUTE } from "../../support/time.js";
import { type DeliveryQueue, publish } from "./outbox.js";

const NOTICE = 7 * DAY;

const awaitsNotice = (now: Date): Condition =>
  sql`revoked_at is null and expires_at > ${now} and expires_at <= ${new Date(now.getTime() + NOTICE)}
    and not exists (select from key_expiry_notices where key_id = api_keys.id and expires_at = api_keys.expires_at)`;

/** The notice commits with its deliveries. It changes nothing, so it stays out of the audit log. */
async function giveNotice(change: Change, queue: DeliveryQueue, id: string): Promise<object> {
  const { rows: noticed } = await sql`
    insert into key_expiry_notices
    select id, expires_at from api_keys where id = ${id} and ${awaitsNotice(change.now)} for share
    on conflict do nothing returning key_id
  `.execute(change.unfiltered);
  if (noticed.length === 0) return {};
  const row = await change.get(keys, id);
  await publish(change, queue, [describeEvent(keys, "expiring", row)]);
  return row;
}

/** Publishes `key.expiring` once for each expiry that a key is given. */
export function watchExpiringKeys(
  { jobs, tenancy }: Pick<Core, "jobs" | "tenancy">,
  queue: DeliveryQueue,
): void {
  jobs.recur("Looking for expiring keys", MINUTE, async (signal) => {
    // The live system sees test keys too.
    const system = await tenancy.forSystem("live");
    for (const { id } of await system.all(keys, awaitsNotice(system.now))) {
      signal.throwIfAborted();
      await system.change((change) => giveNotice(change, queue, id));
    }
  });
}
