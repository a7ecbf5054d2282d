// Decides what a restore has not brought back. Mail cannot go in before its mailbox has been committed, so
// it counts as lost from the commit until it is in, and a crash in between leaves that said.
import type { Change } from "../../core/tenancy/change.js";
import type { Tenant } from "../../core/tenancy/tenant.js";
import { clearLoss, type Loss, markLoss } from "../domains/losses.js";
import { domains } from "../domains/store.js";
import type { Count } from "./archive-file.js";
import type { OpenPart } from "./dumps.js";
import { type Holder, holdersOf } from "./holders.js";
import { mergeMail } from "./mail.js";
import type { Task } from "./task.js";

/** The domain of a part as it now is, with its databases and mailboxes. */
export async function holdersFor(
  change: Pick<Change, "all">,
  { user_id, domain_name }: OpenPart,
): Promise<Holder[]> {
  const [domain] = await change.all(domains, { user_id, domain_name });
  return domain ? holdersOf(change, domain) : [];
}

/** What the site lacked already when it was backed up. */
const lacked = ({ manifest }: OpenPart, name: string, loss: Loss): boolean =>
  manifest.lost?.some((each) => each.name === name && each.loss === loss) ?? false;

async function report(
  change: Change,
  { backup }: Task,
  part: OpenPart,
  causes?: Map<string, string>,
): Promise<object> {
  const not_restored = (await holdersFor(change, part)).flatMap(({ id, name, restore_losses }) =>
    restore_losses.map((loss) => `${name}: ${[loss, causes?.get(id) ?? []].flat().join(". ")}`),
  );
  // Unfiltered: this is the job's own row.
  return change.unfiltered
    .updateTable("backup_parts")
    .set({ not_restored })
    .where((where) => where.and({ backup_id: backup.id, domain_name: part.domain_name }))
    .execute();
}

/** Call it once a part's records have been written. `surviving` has the ids of the rows that were there before. */
export async function markLosses(
  change: Change,
  task: Task,
  part: OpenPart,
  surviving: ReadonlySet<string>,
): Promise<void> {
  const { manifest, records, user_id, domain_name } = part;
  const { domain, tables } = records;
  const gone = [domain, ...(tables.databases ?? []), ...(tables.email_accounts ?? [])]
    .filter(({ id }) => !surviving.has(id))
    .map((row: Record<string, unknown>) => row.email ?? row.database_name ?? row.domain_name);
  // Format 1 does not say whether there was anything to hold, so it is assumed wherever there could have been.
  const mayHaveHad = (name: string, backEnd: string): boolean =>
    !manifest.lost &&
    gone.includes(name) &&
    task.backup.environment === "live" &&
    task.settings.backEnds.includes(backEnd);

  for (const { resource, id, name } of await holdersFor(change, part)) {
    const mark = (loss: Loss): Promise<void> => markLoss(change, resource, id, loss);
    const isInArchive = (names: readonly string[] = []): boolean => names.includes(name);
    if (resource.table === "databases") {
      if (lacked(part, name, "tables")) await mark("tables");
      else if (isInArchive(manifest.databases)) await clearLoss(change, resource, id, "tables");
      else if (mayHaveHad(name, "mariadb")) await mark("tables");
    } else if (resource.table === "email_accounts") {
      if (lacked(part, name, "messages") || isInArchive(manifest.mailboxes) || mayHaveHad(name, "mail"))
        await mark("messages");
    } else {
      if (lacked(part, name, "files")) await mark("files");
      else if (manifest.paths.length > 0) await clearLoss(change, resource, id, "files");
      const needsOne = gone.includes(name) && (domain.ssl_enabled || lacked(part, name, "certificate"));
      if (needsOne && (await change.count(domains, { user_id, domain_name, ssl_enabled: false })) > 0)
        await mark("certificate");
    }
  }
  await report(change, task, part);
}

/** Brings back a committed part's mail, and takes the mark off each mailbox that has all of it. */
export async function restoreMail(task: Task, tenant: Tenant, part: OpenPart, count: Count): Promise<void> {
  const mailboxes = (await holdersFor(tenant, part))
    .filter(
      ({ resource, name }) => resource.table === "email_accounts" && part.manifest.mailboxes?.includes(name),
    )
    .map(({ id, name }) => ({ id, email: name }));
  if (mailboxes.length === 0) return;
  const causes = new Map<string, string>();
  for await (const { mailbox, failure } of mergeMail(task, part, mailboxes, count)) {
    if (failure) causes.set(mailbox.id, failure);
    await tenant.change(async (change) => {
      const holder = (await holdersFor(change, part)).find(({ id }) => id === mailbox.id);
      if (holder && !failure && !lacked(part, mailbox.email, "messages"))
        await clearLoss(change, holder.resource, holder.id, "messages");
      return report(change, task, part, causes);
    });
  }
}
