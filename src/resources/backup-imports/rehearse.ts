// An archive's records never reach the database. The API's own code makes them anew, in a transaction that
// is rolled back, and what it stored becomes the records of an ordinary backup.
import { ApiError, quote } from "../../contract/api-error.js";
import { type AccountRow, lockOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import { labelOf } from "../../core/tenancy/resource.js";
import { assertMayLift } from "../../core/tenancy/suspension.js";
import { filePathInHome } from "../accounts/home-path.js";
import type { Manifest, PartHead } from "../backups/part-format.js";
import { naming } from "../backups/restore-records.js";
import { readRecords, type SavedRecords } from "../backups/save-records.js";
import { domainImporter } from "../domains/imports.js";
import type { SavedRow } from "../domains/site-rows.js";
import { domains } from "../domains/store.js";
import { invalidArchive } from "./foreign-entries.js";
import { blamingArchive, importRows, type Passage } from "./import-rows.js";
import { type Job, moveOf } from "./job.js";

export interface Rehearsed extends PartHead {
  /** The domain's id once it is restored. */
  readonly domain_id: string;
  /** Each as "name: loss". */
  readonly leftOut: readonly string[];
}

const hasSecret = (row: SavedRow): boolean => Object.keys(row).some((name) => name.endsWith("_sealed"));

/** Resolves to the tables that came along. */
async function importTables(
  { siteRows, order }: Job,
  passage: Passage,
  owner: AccountRow,
  { domain: given, tables }: SavedRecords,
  leftOut: string[],
): Promise<string[]> {
  const { change, vault, ids } = passage;
  const unknown = Object.keys(tables).find(
    (name) => !siteRows.some(({ resource }) => resource.table === name),
  );
  if (unknown !== undefined)
    throw invalidArchive(`it has the table ${quote(unknown)}, which this Panelgate does not know`);
  await importRows(passage, { change, vault, owner }, { resource: domains, imports: domainImporter }, [
    given,
  ]);
  const domain = await change.get(domains, ids.get(given.id) as string);

  const imported: string[] = [];
  for (const kind of siteRows) {
    const { resource, skips } = kind;
    const rows = tables[resource.table];
    if (!rows) continue;
    if (order.choices.without_secrets && rows.some(hasSecret)) {
      const names = rows
        .map((row) => row[resource.nameField])
        .map((name) => (typeof name === "string" ? ` ${quote(name)}` : ""));
      leftOut.push(
        ...names.map(
          (name) => `${domain.domain_name}: The ${labelOf(resource)}${name} needs the archive's key`,
        ),
      );
      continue;
    }
    // What a new domain starts with, such as its first DNS records, gives way.
    for (const row of await change.all(resource, { domain_id: domain.id } as never))
      if (!skips?.(row as SavedRow)) await change.delete(resource, row.id);
    await importRows(passage, { change, vault, owner, domain }, kind, rows, domain.id);
    imported.push(resource.table);
  }
  return imported;
}

/** A restore puts these trees in the home, and loads each dump into the database of its name, whoever's that is. */
function assertOwnThings(
  owner: AccountRow,
  { paths, databases = [], mailboxes = [] }: Manifest,
  { tables }: SavedRecords,
): void {
  for (const path of paths) {
    const isPlain = !/(^|\/)\.{0,2}(\/|$)/.test(path);
    if (!isPlain) throw invalidArchive(`the manifest's path ${quote(path)} is not a plain relative one`);
    filePathInHome(owner, path, "paths");
  }
  const stranger = databases.find((name) => !tables.databases?.some((row) => row.database_name === name));
  if (stranger !== undefined)
    throw invalidArchive(`it has a dump of ${quote(stranger)}, which is not its database`);
  const address = mailboxes.find((email) => !tables.email_accounts?.some((row) => row.email === email));
  if (address !== undefined)
    throw invalidArchive(`it has mail of ${quote(address)}, which is not its mailbox`);
}

async function rehearsePart(job: Job, change: Change, owner: AccountRow, head: PartHead): Promise<Rehearsed> {
  const { vaults, theirs, signal, backup } = job;
  const ids = new Map([[head.records.domain.user_id, owner.id]]);
  const move = moveOf(job, head.manifest, owner);
  const leftOut: string[] = [];
  const passage = { change, vault: vaults.server, theirs, move, signal, ids };
  const imported = await importTables(job, passage, owner, head.records, leftOut);
  const siteRows = job.siteRows.filter(({ resource }) => imported.includes(resource.table));
  // Unfiltered: this change made the domain.
  const records = (await readRecords(
    change.unfiltered,
    { vaults, siteRows },
    ids.get(head.records.domain.id) as string,
  )) as SavedRecords;
  await blamingArchive(() => assertOwnThings(owner, head.manifest, records));
  const manifest = { ...head.manifest, backup_id: backup.id, username: owner.username };
  return { manifest, records, leftOut, domain_id: records.domain.id };
}

/** Resolves to the id of the domain that the account already has by this name, if any. */
async function makeWay(
  { order }: Job,
  change: Change,
  owner: AccountRow,
  domain_name: string,
): Promise<string | undefined> {
  const [present] = await change.all(domains, { user_id: owner.id, domain_name });
  if (!present) return undefined;
  if (!order.choices.overwrite)
    throw new ApiError("ALREADY_EXISTS", `${owner.username} has ${domain_name}; set overwrite to replace it`);
  assertMayLift(change.caller, present);
  return (await change.delete(domains, present.id)).id;
}

/** Resolves to the heads as this installation would have written them, for the account that gets them. */
export async function rehearse(job: Job, heads: readonly PartHead[]): Promise<Rehearsed[]> {
  // As a restore has them: a domain comes before those beneath it.
  const inOrder = heads.toSorted((a, b) => a.manifest.domain_name.length - b.manifest.domain_name.length);
  const rehearsed: Rehearsed[] = [];
  const rollBack = new Error("The rehearsal is over");
  await job.requester
    .change(async (change) => {
      const owner = await lockOwner(change, job.order.account_id);
      const presentIds = [];
      for (const { manifest } of inOrder)
        presentIds.push(await makeWay(job, change, owner, manifest.domain_name));
      for (const [index, head] of inOrder.entries()) {
        const part = await naming(quote(head.manifest.domain_name), () =>
          rehearsePart(job, change, owner, head),
        );
        rehearsed.push({ ...part, domain_id: presentIds[index] ?? part.domain_id });
      }
      throw rollBack;
    })
    .catch((error) => error === rollBack || Promise.reject(error));
  return rehearsed;
}
