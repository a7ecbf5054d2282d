import { type RawBuilder, sql } from "kysely";
import type { Db } from "../../core/db/database.js";
import { DAY, HOUR, MINUTE } from "../../support/time.js";
import { MANY_KEYS } from "../keys/store.js";
import { histogramOfLog } from "./latency.js";

/** The lengths of bucket that are kept, longest first. */
export const SPANS: readonly number[] = [DAY, HOUR, MINUTE];

const OUTCOME = sql`route, status_code, reason`;
const MEASURES = sql`requests, logged, total_ms, latencies`;
const SUMS = sql`add_up(requests) as requests, add_up(logged) as logged, sum(total_ms) as total_ms,
  add_up(latencies) as latencies`;
const ADD_TO_STORED = sql`do update set requests = stored.requests + excluded.requests,
  logged = stored.logged + excluded.logged, total_ms = stored.total_ms + excluded.total_ms,
  latencies = stored.latencies + excluded.latencies`;

/**
 * Queues requests for `rollUp`. It runs with the insert of their logs, so that the two always agree. The table
 * `requests` has the columns of request_logs, and `verified` and `has_row`.
 */
export const queueForRollUp: RawBuilder<unknown> = sql`
  insert into usage_pending (key_id, bucket, ${OUTCOME}, ip, ${MEASURES}, uses, last_used_at)
  select key_id, date_bin('1 minute', created_at, 'epoch'), ${OUTCOME}, ip,
    count(*), count(*) filter (where has_row), sum(response_time_ms), add_up(${histogramOfLog}),
    count(*) filter (where verified), max(created_at) filter (where verified)
  from requests group by 1, 2, 3, 4, 5, 6`;

/** Updating a key also holds it against deletion. Selects the keys that have been deleted already. */
const rollUpPending = sql<{ key_id: string }>`
  with taken as (delete from usage_pending returning *),
  minutes as (
    select key_id, bucket, ${OUTCOME}, ip, ${SUMS}, add_up(uses) as uses, max(last_used_at) as last_used_at
    from taken group by 1, 2, 3, 4, 5, 6
  ),
  used as (
    select key_id, add_up(uses) as uses, max(last_used_at) as at,
      (array_agg(ip order by last_used_at desc nulls last))[1] as ip
    from minutes where key_id is not null group by key_id
  ),
  existing as (
    update api_keys set request_count = request_count + uses, last_used_at = greatest(last_used_at, at),
      last_used_ip = case when at >= coalesce(last_used_at, at) then ip else last_used_ip end
    from used where id = key_id returning id
  ),
  deleted as (select key_id from used except select id from existing),
  buckets as (
    select key_id, span, date_bin(span * interval '1 ms', bucket, 'epoch') as bucket, ${OUTCOME}, ${MEASURES}
    from minutes, unnest(${SPANS}::integer[]) as span
    where key_id is null or key_id not in (select key_id from deleted)
  ),
  by_key as (
    insert into usage_outcomes as stored (key_id, span, bucket, ${OUTCOME}, ${MEASURES})
    select key_id, span, bucket, ${OUTCOME}, ${SUMS} from buckets where key_id is not null group by 1, 2, 3, 4, 5, 6
    on conflict on constraint usage_outcomes_pkey ${ADD_TO_STORED}
  ),
  in_all as (
    insert into usage_totals as stored (span, bucket, ${OUTCOME}, ${MEASURES})
    select span, bucket, ${OUTCOME}, ${SUMS} from buckets group by 1, 2, 3, 4, 5
    on conflict on constraint usage_totals_pkey ${ADD_TO_STORED}
  )
  select key_id from deleted`;

/** Moves every node's queued requests into the roll-ups, and into their keys' counts. */
export async function rollUp(db: Db): Promise<void> {
  if ((await sql`select from usage_pending limit 1`.execute(db)).rows.length === 0) return;
  await db.transaction().execute(async (transaction) => {
    // Nodes take turns. A commit that a crash loses leaves the queue as it was, so it need not wait for the disk.
    await sql`select pg_advisory_xact_lock(hashtextextended(${MANY_KEYS}, 0)),
      set_config('synchronous_commit', 'off', true), set_config('work_mem', '64MB', true)`.execute(
      transaction,
    );
    const deleted = (await rollUpPending.execute(transaction)).rows.map(({ key_id }) => key_id);
    // These were logged while their key was being deleted, or just after.
    if (deleted.length > 0)
      await sql`delete from request_logs where key_id = any(${deleted})`.execute(transaction);
  });
}
