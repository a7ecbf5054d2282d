import { sql } from "kysely";
import { ApiError } from "../../contract/api-error.js";
import type { Db } from "../../core/db/database.js";
import { formatRange, parseRange } from "../../support/addresses.js";
import { MINUTE, SECOND } from "../../support/time.js";
import { hashToken } from "./tokens.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    guesses: { subject: string; count: number; window_ends_at: Date };
  }
}

const WINDOW = 15 * MINUTE;

/** Who or what is guessing, and how many wrong guesses a window allows it. */
type Allowance = readonly [subject: string, limit: number];

/** An IPv6 customer has a whole /64 to guess from. */
export function networkOf(ip: string): string {
  const range = parseRange(ip.includes(":") ? `${ip}/64` : ip);
  return range ? formatRange(range) : "";
}

/** Tightest for one address at one name, so that a stranger cannot lock the owner out from a single place. */
export function passwordAllowances(username: string, ip: string): Allowance[] {
  // Hashed, because people type their password into the wrong box.
  const name = hashToken(username).toString("hex");
  return [
    [`address ${networkOf(ip)}`, 30],
    [`name ${name} at ${networkOf(ip)}`, 5],
    [`name ${name}`, 50],
  ];
}

export const codeAllowances = (accountId: string): Allowance[] => [[`code ${accountId}`, 5]];

async function count(db: Db, [subject, limit]: Allowance, now: number): Promise<void> {
  const isOver = sql`guesses.window_ends_at <= ${new Date(now)}`;
  const row = await db
    .insertInto("guesses")
    .values({ subject, count: 1, window_ends_at: new Date(now + WINDOW) })
    .onConflict((conflict) =>
      conflict.column("subject").doUpdateSet({
        count: sql`case when ${isOver} then 1 else guesses.count + 1 end`,
        window_ends_at: sql`case when ${isOver} then excluded.window_ends_at else guesses.window_ends_at end`,
      }),
    )
    .returningAll()
    .executeTakeFirstOrThrow();
  if (row.count <= limit) return;
  const retryAfter = Math.ceil((row.window_ends_at.getTime() - now) / SECOND);
  const details = `Too many wrong guesses; try again in ${Math.ceil(retryAfter / 60)} min`;
  throw new ApiError("RATE_LIMIT_EXCEEDED", details, { retryAfter });
}

/** Counts a guess before it is tried, so that many at once get no further. A right one is given back. */
export async function throttled<Result>(
  db: Db,
  allowances: readonly Allowance[],
  now: number,
  guess: () => Promise<Result>,
): Promise<Result> {
  for (const allowance of allowances) await count(db, allowance, now);
  const result = await guess();
  const subjects = allowances.map(([subject]) => subject);
  await db
    .updateTable("guesses")
    .set({ count: sql`greatest(count - 1, 0)` })
    .where("subject", "in", subjects)
    .execute();
  return result;
}
