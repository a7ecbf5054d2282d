import type { Change } from "../../core/tenancy/change.js";
import { databases } from "../databases/store.js";
import type { Losable } from "../domains/losses.js";
import { domains } from "../domains/store.js";
import { mailboxes } from "../email/store.js";

/** Clears the marks of a domain, its databases and its mailboxes. Returns each as "name: loss". */
export async function acceptLosses(change: Change, domain_id: string): Promise<string[]> {
  const accepted: string[] = [];
  async function accept(resource: Losable, id: string, name: string, losses: string[]): Promise<void> {
    accepted.push(...losses.map((loss) => `${name}: ${loss}`));
    await change.update(resource, id, { restore_losses: [] });
  }
  const domain = await change.lock(domains, domain_id);
  await accept(domains, domain_id, domain.domain_name, domain.restore_losses);
  for (const row of await change.all(databases, { domain_id }))
    await accept(databases, row.id, row.database_name, row.restore_losses);
  for (const row of await change.all(mailboxes, { domain_id }))
    await accept(mailboxes, row.id, row.email, row.restore_losses);
  return accepted;
}
