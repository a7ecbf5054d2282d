// A histogram of times is one long decimal number, with a group of digits for each bin. PostgreSQL then merges
// histograms by adding them, and a roll-up needs one column for it, not a row for each bin.
import { type RawBuilder, sql } from "kysely";

/** Bins grow by 9%, so a bin's middle is within 5% of all that it holds. */
const BINS_PER_DOUBLING = 8;
/** A bin would carry into the next at a trillion requests. */
const DIGITS_PER_BIN = 12;

const binOfLog = sql`
  floor(${sql.lit(BINS_PER_DOUBLING)} * ln(greatest(response_time_ms * 1000, 1)) / ln(2::float8))::integer`;

/** The histogram of one row of request_logs. */
export const histogramOfLog: RawBuilder<string> = sql`('1e' || ${sql.lit(DIGITS_PER_BIN)} * ${binOfLog})::numeric`;

/** The count in each bin, from the fastest up. */
export function readHistogram(digits: string): number[] {
  const counts = [];
  for (let end = digits.length; end > 0; end -= DIGITS_PER_BIN)
    counts.push(Number(digits.substring(end - DIGITS_PER_BIN, end)));
  return counts;
}

/** The time, in ms, that this fraction of requests stayed within. */
export function percentile(counts: readonly number[], fraction: number): number {
  let left = fraction * counts.reduce((sum, count) => sum + count, 0);
  for (const [bin, count] of counts.entries()) {
    left -= count;
    if (count > 0 && left <= 0) return 2 ** ((bin + 0.5) / BINS_PER_DOUBLING) / 1000;
  }
  return 0;
}
