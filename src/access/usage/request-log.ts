import { sql } from "kysely";
import { type Batcher, createBatcher } from "../../core/db/batcher.js";
import type { Db } from "../../core/db/database.js";
import { unnest } from "../../core/db/unnest.js";
import type { Core } from "../../core/module.js";
import { BOUNDS } from "../../core/tenancy/bounds.js";
import { DAY, floorTo, HOUR, MINUTE } from "../../support/time.js";
import { ALLOWANCE_PREFIX } from "../keys/limiter.js";
import { findByApiKey } from "../keys/store.js";
import type { LogEntry } from "./log-entry.js";
import { loggablePath } from "./loggable-path.js";
import { createPartition, dropExpired, retainedSince } from "./partitions.js";
import { createRefusalAllowance } from "./refusal-allowance.js";
import { paceRollUps } from "./roll-up-pace.js";
import { queueForRollUp } from "./roll-ups.js";

export interface RequestLog extends Batcher<LogEntry> {
  /** How many refusals were counted in the roll-ups only, being over their key's allowance of rows. */
  summarised(): number;
}

/** A fifth of the queue, so that calls which anyone can make never crowd out signed ones. */
const ROOM_FOR_UNVERIFIED = 20_000;
const LONG_TARGET = 512;

interface Parts extends Pick<Core, "db" | "clock" | "lifecycle" | "logger"> {
  readonly settings: { readonly logRetentionDays: number };
}

async function resolveKeys(db: Db, entries: readonly LogEntry[]): Promise<void> {
  const apiKeys = new Set(entries.flatMap((entry) => entry.unresolvedKey ?? []));
  if (apiKeys.size === 0) return;
  const found = await findByApiKey(apiKeys, (matching) =>
    db.selectFrom("api_keys").select(["id", "key_hash"]).where(matching).execute(),
  );
  for (const entry of entries) if (entry.unresolvedKey) entry.keyId = found.get(entry.unresolvedKey)?.id;
}

function insertLogs(
  transaction: Db,
  entries: readonly LogEntry[],
  withoutRows: Set<LogEntry>,
): Promise<unknown> {
  const batch = unnest(entries, {
    key_id: ["uuid", (entry) => entry.keyId],
    request_id: ["uuid", (entry) => entry.requestId],
    received_ms: ["bigint", (entry) => entry.receivedAt],
    charged_ms: ["bigint", (entry) => entry.chargedAt],
    elapsed_us: ["bigint", (entry) => Math.round(entry.elapsedMs * 1000)],
    status_code: ["smallint", (entry) => entry.status],
    reason: ["text", (entry) => entry.reason],
    protocol: ["text", (entry) => entry.protocol],
    method: ["text", (entry) => entry.method.slice(0, 16)],
    path: ["text", (entry) => loggablePath(entry.target)],
    route: ["text", (entry) => entry.route],
    ip: ["text", (entry) => entry.ip],
    verified: ["boolean", (entry) => (entry.verified ? "t" : "f")],
    has_row: ["boolean", (entry) => (withoutRows.has(entry) ? "f" : "t")],
  });
  const columns = sql`key_id, request_id, created_at, charged_at, response_time_ms, status_code, reason, protocol,
    method, path, route, ip`;
  return sql`
    with requests as (
      select *, to_timestamp(received_ms / 1000::float8) as created_at,
        to_timestamp(charged_ms / 1000::float8) as charged_at, elapsed_us / 1000::float8 as response_time_ms
      from ${batch}
    ), logs as (insert into request_logs (${columns}) select ${columns} from requests where has_row)
    ${queueForRollUp}
  `.execute(transaction);
}

/** A copy, since a slice would keep the whole target in memory for as long as the entry waits. */
const shortened = (entry: LogEntry): LogEntry =>
  entry.target.length > LONG_TARGET
    ? { ...entry, target: Buffer.from(loggablePath(entry.target)).toString() }
    : entry;

async function isLogged(db: Db, { keyId, receivedAt, requestId }: LogEntry): Promise<boolean> {
  const { rows } = await sql`
    select from request_logs where key_id = ${keyId} and request_id = ${requestId}
      and created_at between ${new Date(receivedAt - 1)} and ${new Date(receivedAt + 1)}
  `.execute(db);
  return rows.length > 0;
}

/** Logs requests by key. One with no known key is not kept, so strangers cannot fill the table. */
export function createRequestLog(parts: Parts): RequestLog {
  const { db, clock, lifecycle, settings } = parts;
  const daysWithPartition = new Set<number>();
  const allowance = createRefusalAllowance(clock);
  // For a batch whose commit may have succeeded unheard: an entry that would then have a row.
  const witnesses = new WeakMap<LogEntry[], LogEntry | undefined>();
  const rollUps = paceRollUps(parts);
  let summarised = 0;

  async function write(batch: LogEntry[]): Promise<void> {
    await resolveKeys(db, batch);
    for (const day of new Set(batch.map((entry) => floorTo(entry.receivedAt, DAY)))) {
      if (!daysWithPartition.has(day)) await createPartition(db, day);
      daysWithPartition.add(day);
    }
    const entries = batch.filter((entry) => entry.keyId);
    const [first] = entries;
    if (!first) return;
    summarised += await db.transaction().execute(async (transaction) => {
      // An earlier try at this batch holds the lock until it has ended.
      await sql`select pg_advisory_xact_lock(hashtextextended(${first.requestId}, 0))`.execute(transaction);
      const witness = witnesses.get(batch);
      if (witness && (await isLogged(transaction, witness))) return 0;
      const withoutRows = new Set(entries.filter((entry) => !allowance.admits(entry)));
      witnesses.set(
        batch,
        entries.find((entry) => !withoutRows.has(entry)),
      );
      await insertLogs(transaction, entries, withoutRows);
      return withoutRows.size;
    });
    rollUps.queued();
  }

  lifecycle.every(HOUR, "Dropping old request logs", async () => {
    allowance.sweep();
    await dropExpired(db, retainedSince(clock(), settings.logRetentionDays));
    daysWithPartition.clear();
  });
  const batcher = createBatcher("request logs", write, parts);
  return {
    ...batcher,
    add: (entry) => batcher.add(shortened(entry), entry.verified ? undefined : ROOM_FOR_UNVERIFIED),
    flush: () => batcher.flush().then(rollUps.catchUp),
    summarised: () => summarised,
  };
}

/**
 * The charges since then by key and by allowance, oldest first: what lets rate limits outlast a restart. An
 * unlimited key has no windows of its own. An allowance gets two minutes, as Redis's clock may differ from ours.
 */
export async function loadRecentCharges(db: Db, now: number, since = 0): Promise<Map<string, number[]>> {
  const after = (span: number): Date => new Date(Math.max(since, now - span));
  const times = sql`json_agg(round(extract(epoch from charged_at) * 1000) order by charged_at)`;
  const { rows } = await sql<{ id: string; times: number[] }>`
    select key_id::text as id, ${times} as times from request_logs join api_keys on api_keys.id = key_id
    where charged_at > ${after(HOUR)} and rate_limit_tier <> 'enterprise' group by key_id
    union all
    select ${ALLOWANCE_PREFIX} || holder_id, ${times} from ${BOUNDS}
      join api_keys on api_keys.user_id = account_id join request_logs on key_id = api_keys.id
    where charged_at > ${after(2 * MINUTE)} and api_requests_per_minute >= 0 group by holder_id
  `.execute(db);
  return new Map(rows.map(({ id, times }) => [id, times]));
}
