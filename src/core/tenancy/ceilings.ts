import { sql } from "kysely";
import { ApiError } from "../../contract/api-error.js";
import type { Lifecycle } from "../../support/lifecycle.js";
import { SECOND } from "../../support/time.js";
import type { Change, ChangeEvent } from "./change.js";
import type { Listener } from "./events.js";
import { lockName } from "./free-name.js";
import { labelOf, type Resource } from "./resource.js";

/** This near a ceiling, each new row is counted under a lock. */
const MARGIN = 1000;
/** Further from it, a count of n rows lets the next n / SHARE pass uncounted, which makes its cost constant. */
const SHARE = 8;
const CREDIT_LASTS = 10 * SECOND;

async function countRows(change: Change, table: string, column: string, holder: unknown): Promise<number> {
  // Unfiltered: rows that the caller cannot see take room too. A live key makes test keys, so keys count together.
  const { rows } = await sql<{ count: number }>`
    select count(*) from ${sql.table(table)} where ${sql.ref(column)} = ${holder}
    ${table === "api_keys" ? sql`` : sql`and environment = ${change.caller.environment}`}
  `.execute(change.unfiltered);
  return rows[0]?.count ?? 0;
}

/** Refuses a new row that passes its resource's ceiling, however it arrives. */
export function enforceCeilings({ lifecycle }: { lifecycle: Lifecycle }): Listener {
  const credits = new Map<string, { left: number }>();
  lifecycle.every(CREDIT_LASTS, "Forgetting the room under ceilings", () => credits.clear());

  async function hear({ subject, verb, row }: ChangeEvent, change: Change, mustCount = false): Promise<void> {
    const resource = subject as Resource;
    const { table, ceiling } = resource;
    if (verb !== "created" || typeof ceiling !== "object") return;
    const { most, per } = ceiling;
    const { account, environment } = change.caller;
    // The operator is no customer, and must always be able to make a new root key.
    if (account.role === "ROOT" && row[per] === account.id) return;

    const name = `ceiling ${environment} ${table} ${row[per]}`;
    const credit = credits.get(name);
    // The row that finds none left counts anew. Those that arrive meanwhile come out of the margin.
    if (!mustCount && credit && credit.left-- !== 0) return;
    const count = (): Promise<number> => countRows(change, table, per, row[per]);
    if (most > MARGIN) {
      const used = await count().finally(() => credits.delete(name));
      const left = Math.floor(Math.min(used, most - MARGIN - used) / SHARE);
      if (left > 0) credits.set(name, { left });
      if (left >= 0) return;
    }
    await lockName(change, name);
    if ((await count()) <= most) return;
    const holder = per === "domain_id" ? "A domain" : "An account";
    const details = `${holder} can have ${most} ${labelOf(resource)}s at most; delete some first`;
    throw new ApiError("NOT_PERMITTED", details);
  }

  /** The rows are all there by now, so one count for each holder is enough. */
  async function together(events: readonly ChangeEvent[], change: Change): Promise<void> {
    const { ceiling } = (events[0] as ChangeEvent).subject as Resource;
    if (typeof ceiling !== "object") return;
    const byHolder = new Map(events.map((event) => [event.row[ceiling.per], event]));
    for (const event of byHolder.values()) await hear(event, change, true);
  }
  return Object.assign(hear, { together });
}
