import type { Change } from "../../core/tenancy/change.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { databases } from "../databases/store.js";
import { LOST, type Losable, type Loss } from "../domains/losses.js";
import { type DomainRow, domains } from "../domains/store.js";
import { mailboxes } from "../email/store.js";

/** A row that stands for data outside the database, which a restore may fail to bring back. */
export interface Holder {
  readonly resource: Losable;
  readonly id: string;
  readonly name: string;
  readonly restore_losses: readonly string[];
}

export async function holdersOf(reader: Pick<Reader, "all">, domain: DomainRow): Promise<Holder[]> {
  const filter = { domain_id: domain.id };
  return [
    { ...domain, resource: domains, name: domain.domain_name },
    ...(await reader.all(databases, filter)).map((row) => ({
      ...row,
      resource: databases,
      name: row.database_name,
    })),
    ...(await reader.all(mailboxes, filter)).map((row) => ({ ...row, resource: mailboxes, name: row.email })),
  ];
}

/** The marks of a domain, its databases and its mailboxes, as a manifest lists them. */
export async function findLosses(reader: Reader, domainId: string): Promise<{ name: string; loss: Loss }[]> {
  const holders = await holdersOf(reader, await reader.get(domains, domainId));
  return holders.flatMap(({ name, restore_losses }) =>
    (Object.keys(LOST) as Loss[])
      .filter((loss) => restore_losses.includes(LOST[loss]))
      .map((loss) => ({ name, loss })),
  );
}

/** Clears those marks, and returns each as "name: loss". */
export async function acceptLosses(change: Change, domainId: string): Promise<string[]> {
  const holders = await holdersOf(change, await change.lock(domains, domainId));
  for (const { resource, id } of holders) await change.update(resource, id, { restore_losses: [] });
  return holders.flatMap(({ name, restore_losses }) => restore_losses.map((loss) => `${name}: ${loss}`));
}
