import { sql } from "kysely";
import { ApiError } from "../../contract/api-error.js";
import { accounts } from "../../core/tenancy/accounts.js";
import type { Events } from "../../core/tenancy/events.js";
import { lockName } from "../../core/tenancy/free-name.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { labelOf, type Resource } from "../../core/tenancy/resource.js";
import { databases } from "../databases/store.js";
import { domains } from "../domains/store.js";
import { mailboxes } from "../email/store.js";
import { ftpAccounts } from "../ftp/store.js";
import { UNLIMITED } from "../plans/limits.js";
import { subdomains } from "../subdomains/store.js";
import type { QuotaSettings } from "./settings.js";

export const QUOTAS = [
  { resource: accounts, setting: "maxAccounts" },
  { resource: domains, setting: "maxDomains" },
  { resource: subdomains, setting: "maxSubdomains" },
  { resource: mailboxes, setting: "maxEmailAccounts" },
  { resource: databases, setting: "maxDatabases" },
  { resource: ftpAccounts, setting: "maxFtpAccounts" },
] as const satisfies readonly { resource: Resource; setting: keyof QuotaSettings }[];

/** Each environment has its own count, so that test data never takes a customer's place. */
export async function countOnServer(reader: Reader, { table }: Resource): Promise<number> {
  // Unfiltered: a quota binds all tenants together.
  const { rows } = await sql<{ count: number }>`
    select count(*) from ${sql.table(table)}
    where environment = ${reader.caller.environment} ${table === "accounts" ? sql`and role <> 'ROOT'` : sql``}
  `.execute(reader.unfiltered);
  return rows[0]?.count ?? 0;
}

export function enforceQuotas(events: Events, settings: QuotaSettings): void {
  for (const { resource, setting } of QUOTAS) {
    const limit = settings[setting];
    if (limit === UNLIMITED) continue;
    events.on(resource as Resource, "created", async (_, change) => {
      // Held until the commit, so the count has this row and every earlier one. One lock serves all the
      // quotas, so that changes that add rows of several kinds cannot deadlock.
      await lockName(change, `quotas ${change.caller.environment}`);
      if ((await countOnServer(change, resource)) <= limit) return;
      const details = `The server has room for no more ${labelOf(resource)}s: its operator allows ${limit}`;
      throw new ApiError("PLAN_LIMIT_REACHED", details, { title: "Server limit reached" });
    });
  }
}
