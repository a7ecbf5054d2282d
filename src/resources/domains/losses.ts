// What a restore could not bring back stays on the row that lacks it. Such a row is never active, and its
// provisioning_error says why, until the thing is back or the owner accepts that it is gone.
import type { Generated } from "kysely";
import type { Change } from "../../core/tenancy/change.js";
import type { Resource } from "../../core/tenancy/resource.js";

export const TABLES_WITH_LOSSES = ["domains", "databases", "email_accounts"] as const;

export type Losable = Resource<(typeof TABLES_WITH_LOSSES)[number]>;

export interface LossColumns {
  restore_losses: Generated<string[]>;
}

/** Rows store these sentences, and are cleared by them, so a new wording needs a migration. */
export const LOST = {
  files: "A restore could not bring back its files",
  certificate: "A restore could not bring back its certificate",
  tables: "A restore could not bring back its tables, so its users are locked out",
  messages: "A restore could not bring back its messages",
} as const;

export type Loss = keyof typeof LOST;

export async function markLoss(change: Change, resource: Losable, id: string, loss: Loss): Promise<void> {
  const { restore_losses } = await change.lock(resource, id);
  await change.update(resource, id, { restore_losses: [...new Set([...restore_losses, LOST[loss]])] });
}

export async function clearLoss(change: Change, resource: Losable, id: string, loss: Loss): Promise<void> {
  const { restore_losses } = await change.lock(resource, id);
  await change.update(resource, id, { restore_losses: restore_losses.filter((each) => each !== LOST[loss]) });
}
