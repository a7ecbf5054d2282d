import { type Expression, type RawBuilder, sql } from "kysely";
import type { Period } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import { ceilTo, floorTo, HOUR } from "../../support/time.js";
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
  /** The shelves that have just these keys, if there are such. They have sums of the hours and days. */
  readonly shelves?: readonly string[] | undefined;
  readonly longest: number;
}

type Slice = Span & { span?: number };

export const ALL_TIME: Span = { from: 0, to: Date.UTC(9999, 11, 31) };

export function readPeriod({ from, to }: Period, defaults: Span): Span {
  if (from && to && from > to) throw invalidField("from", "must not be after to");
  return { from: from?.getTime() ?? defaults.from, to: to?.getTime() ?? defaults.to };
}

export function within(column: string, { from, to }: Span): RawBuilder<boolean> {
  return sql`${sql.ref(column)} >= ${new Date(from)} and ${sql.ref(column)} < ${new Date(to)}`;
}

/** Covers a period with the longest whole buckets that fit. The seconds left at its ends have no bucket. */
function slices(from: number, to: number, [span, ...shorter]: readonly number[]): Slice[] {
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
export function outcomesOf({ from, to, keyIds, shelves, longest }: Selection): RawBuilder<unknown> {
  // A deleted key leaves rows of zeros in the sums.
  const fromRollUp = (table: string): RawBuilder<unknown> => sql`
    select bucket, route, status_code, reason, requests, logged, total_ms, latencies
    from ${sql.table(table)} where requests > 0`;
  const fromLogs = sql`select created_at, route, status_code, reason, 1::bigint, 1::bigint, response_time_ms, ${histogramOfLog}
    from request_logs`;
  function read(
    parts: readonly Slice[],
    table: string,
    isSelected: RawBuilder<unknown>,
  ): RawBuilder<unknown> {
    const queries = parts.map((slice) =>
      slice.span === undefined
        ? sql`${fromLogs} where ${isSelected} and ${within("created_at", slice)}`
        : sql`${fromRollUp(table)} and ${isSelected} and span = ${slice.span} and ${within("bucket", slice)}`,
    );
    return sql.join([sql`${fromRollUp(table)} and false`, ...queries], sql` union all `);
  }

  const parts = slices(
    from,
    to,
    SPANS.filter((span) => span <= longest),
  );
  if (keyIds === "all") return sql`(${read(parts, "usage_totals", sql`true`)}) as selected`;
  const summed = shelves ? parts.filter(({ span = 0 }) => span >= HOUR) : [];
  const others = parts.filter((part) => !summed.includes(part));
  // Key by key, which the offsets hold the planner to. It would otherwise read other keys' rows, and drop them.
  return sql`(
    ${read(summed, "usage_shelves", sql`shelf = any(${shelves})`)} union all
    select outcomes.* from (select * from ${keyIds} as ids offset 0) as keys (id),
      lateral (${read(others, "usage_outcomes", sql`key_id = keys.id`)} offset 0) as outcomes
  ) as selected`;
}
