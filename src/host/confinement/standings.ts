import { sql } from "kysely";
import type { Db } from "../../core/db/database.js";
import { BOUNDS } from "../../core/tenancy/bounds.js";
import { tightest } from "../../resources/account-stats/meter.js";
import { LIMIT_NAMES, type Limits, type Standing } from "./contract.js";

/** The kernel refuses more than these, which no machine has. */
const MOST: Limits = {
  cpu_limit_percent: 1_000_000,
  memory_limit_mb: 2 ** 30,
  process_limit: 4_000_000,
  io_read_bps: 2 ** 50,
  io_write_bps: 2 ** 50,
  iops_limit: 2 ** 31,
};

export async function readStandings(db: Db): Promise<Standing[]> {
  const accounts = await db
    .selectFrom("accounts")
    .select(["id", "status"])
    .where("environment", "=", "live")
    .orderBy("id")
    .execute();
  const { rows } = await sql<Limits & { account_id: string }>`
    select account_id, ${sql.join(LIMIT_NAMES.map((name) => sql.ref(name)))} from ${BOUNDS}
  `.execute(db);
  const plans = new Map<string, Limits[]>();
  for (const row of rows) plans.set(row.account_id, [...(plans.get(row.account_id) ?? []), row]);
  return accounts.map(({ id, status }) => {
    const entries = LIMIT_NAMES.map((name) => [
      name,
      Math.min(tightest(plans.get(id) ?? [], name) ?? 0, MOST[name]),
    ]);
    return { id, suspended: status !== "active", limits: Object.fromEntries(entries) };
  });
}
