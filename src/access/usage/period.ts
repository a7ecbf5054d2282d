import { type Expression, type RawBuilder, sql } from "kysely";
import type { Period } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import { ceilTo, floorTo } from "../../support/time.js";
import { histogramOfLog } from "./latency.js";
import { SPANS } from "./roll-ups.js";

/** Unix ms: `from` is included and `to` is not. */
export interface Span {
  readonly from: number;
  readonly to: number;
}

/** The requests of some keys in a period. `longest` caps the roll-ups' bucket length. */
export interface Selection extends Span {
  readonly keyIds: Expression<string> | "all";
  readonly longest: number;
}

export const ALL_TIME: Span = { from: 0, to: Date.UTC(9999, 11, 31) };

export function readPeriod({ from, to }: Period, defaults: Span): Span {
  if (from && to && from > to) throw invalidField("from", "must not be after to");
  return { from: from?.getTime() ?? defaults.from, to: to?.getTime() ?? defaults.to };
}

export function within(column: string, { from, to }: Span): RawBuilder<boolean> {
  return sql`${sql.ref(column)} >= ${new Date(from)} and ${sql.ref(column)} < ${new Date(to)}`;
}

/** Covers a period with the longest whole buckets that fit. The seconds left at its ends have no bucket. */
function slices(
  from: number,
  to: number,
  [span, ...shorter]: readonly number[],
): (Span & { span?: number })[] {
  if (from >= to) return [];
  if (span === undefined) return [{ from, to }];
  const [start, end] = [ceilTo(from, span), floorTo(to, span)];
  if (start >= end) return slices(from, to, shorter);
  return [...slices(from, start, shorter), { from: start, to: end, span }, ...slices(end, to, shorter)];
}

/**
 * A table of bucket, route, status_code, reason, requests, logged, total_ms and latencies. It has roll-ups where
 * they fit and the logs at the ends: exact for any period, at a cost that hardly grows.
 */
export function outcomesOf({ from, to, keyIds, longest }: Selection): RawBuilder<unknown> {
  const [table, isSelected] =
    keyIds === "all" ? ["usage_totals", sql`true`] : ["usage_outcomes", sql`key_id = keys.id`];
  // A deleted key leaves rows of zeros in the totals.
  const fromRollUp = sql`select bucket, route, status_code, reason, requests, logged, total_ms, latencies
    from ${sql.table(table)} where requests > 0`;
  const fromLogs = sql`select created_at, route, status_code, reason, 1::bigint, 1::bigint, response_time_ms, ${histogramOfLog}
    from request_logs`;
  const spans = SPANS.filter((span) => span <= longest);
  const parts = slices(from, to, spans).map((slice) =>
    slice.span === undefined
      ? sql`${fromLogs} where ${isSelected} and ${within("created_at", slice)}`
      : sql`${fromRollUp} and ${isSelected} and span = ${slice.span} and ${within("bucket", slice)}`,
  );
  const all = sql.join([sql`${fromRollUp} and false`, ...parts], sql` union all `);
  if (keyIds === "all") return sql`(${all}) as selected`;
  // Key by key, which the offsets hold the planner to. It would otherwise read other keys' rows, and drop them.
  return sql`(select * from ${keyIds} as ids offset 0) as keys (id), lateral (${all} offset 0) as selected`;
}
