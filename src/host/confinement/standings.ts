import type { Db } from "../../core/db/database.js";
import { LIMIT_NAMES, type Limits, NO_LIMITS, type Standing } from "./contract.js";

/** The kernel refuses more than these, which no machine has. */
const MOST: Limits = {
  cpu_limit_percent: 1_000_000,
  memory_limit_mb: 2 ** 30,
  process_limit: 4_000_000,
  io_read_bps: 2 ** 50,
  io_write_bps: 2 ** 50,
  iops_limit: 2 ** 31,
};

/** Nothing could run within none, so a plan's 0 is no limit, as its -1 is. */
export function limitsOf(plan: Partial<Record<keyof Limits, number | null>>): Limits {
  const entries = LIMIT_NAMES.map((name) => [name, Math.min(Math.max(plan[name] ?? 0, 0), MOST[name])]);
  return { ...NO_LIMITS, ...Object.fromEntries(entries) };
}

export async function readStandings(db: Db): Promise<Standing[]> {
  const rows = await db
    .selectFrom("accounts")
    .leftJoin("plans", "plans.id", "accounts.plan_id")
    .select(["accounts.id", "accounts.status", ...LIMIT_NAMES])
    .where("accounts.environment", "=", "live")
    .orderBy("accounts.id")
    .execute();
  return rows.map((row) => ({ id: row.id, suspended: row.status !== "active", limits: limitsOf(row) }));
}
