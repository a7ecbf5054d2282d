import { sql } from "kysely";
import type { AccountBandwidth } from "../../../gen/records.js";
import { accounts } from "../../core/tenancy/accounts.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { domains } from "../domains/store.js";
import { UNLIMITED } from "../plans/limits.js";

export const MEBIBYTE = 1024 * 1024;

export const monthOf = (time: Date): string => time.toISOString().slice(0, "2026-03".length);

export const allowanceOf = (megabytes: number | null | undefined): number =>
  (megabytes ?? UNLIMITED) === UNLIMITED
    ? UNLIMITED
    : Math.min(Number(megabytes) * MEBIBYTE, Number.MAX_SAFE_INTEGER);

const SUMS = [
  sql<number>`coalesce(sum(bytes), 0)`.as("bytes_used"),
  sql<number>`coalesce(sum(requests), 0)`.as("requests"),
] as const;

// Unfiltered, and narrowed here: counts are not resources, and are seen by whoever sees their account, or by
// a bound key that sees their domain.
const visibleUsage = (reader: Reader, month: string) =>
  reader.unfiltered
    .selectFrom("bandwidth_usage as usage")
    .where("usage.environment", "=", reader.caller.environment)
    .where((where) =>
      reader.caller.key?.binding
        ? where("usage.domain_id", "in", reader.idsOf(domains))
        : where("usage.user_id", "in", reader.idsOf(accounts)),
    )
    .where("month", "=", month);

export function trafficOf(
  reader: Reader,
  month: string,
  whose: { user_id: string } | { domain_id: string },
): Promise<{ bytes_used: number; requests: number }> {
  return visibleUsage(reader, month)
    .where((where) => where.and(whose))
    .select(SUMS)
    .executeTakeFirstOrThrow();
}

export async function trafficByAccount(reader: Reader, month: string): Promise<AccountBandwidth[]> {
  const rows = await visibleUsage(reader, month)
    .innerJoin("accounts as owner", "owner.id", "usage.user_id")
    .leftJoin("plans", "plans.id", "owner.plan_id")
    .select(["usage.user_id", "username", "monthly_bandwidth_mb", ...SUMS])
    .groupBy(["usage.user_id", "username", "monthly_bandwidth_mb"])
    .orderBy("bytes_used", "desc")
    .orderBy("username")
    .execute();
  return rows.map((row) => ({ ...row, month, bytes_total: allowanceOf(row.monthly_bandwidth_mb) }));
}
