import { sql } from "kysely";
import type { Change } from "../../core/tenancy/change.js";

const MOST = 1000;
const AGE = { console_sessions: "created_at", console_links: "expires_at" } as const;

/** Ends the oldest of an account's sign-ins or links. Refusing the newest would let a flood lock its owner out. */
export function keepNewest(change: Change, table: keyof typeof AGE, userId: string): Promise<unknown> {
  return sql`
    delete from ${sql.table(table)} where token_hash in (
      select token_hash from ${sql.table(table)} where user_id = ${userId}
      order by ${sql.ref(AGE[table])} desc offset ${MOST})
  `.execute(change.unfiltered);
}
