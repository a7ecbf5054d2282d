import { isDeepStrictEqual } from "node:util";
import { ApiError } from "../../contract/api-error.js";
import { type AccountRow, getOwner, lockOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { assertMayLift } from "../../core/tenancy/suspension.js";
import type { Tenant } from "../../core/tenancy/tenant.js";
import { outermost } from "../../homes/backup/pack.js";
import { isWithin } from "../../homes/disk/confine.js";
import type { Home } from "../../homes/homes.js";
import { type Entry, spelledToRaw } from "../../homes/tar/entry.js";
import { writeTar } from "../../homes/tar/write-tar.js";
import type { Database } from "../databases/database-server.js";
import { NO_QUOTA, quotaOf, recordSize } from "../files/quota.js";
import { assertFeature } from "../plans/limits.js";
import { type Count, inflatePart } from "./archive-file.js";
import { assertCanImport, dumpedIn, findTargets, importDumps, type OpenPart } from "./dumps.js";
import { HOME_PATIENCE, type Journal, setSwapping, settle, settleLeftovers } from "./journal.js";
import { readHead, readSection } from "./part-format.js";
import { holdersFor, markLosses, restoreMail } from "./restore-losses.js";
import { restoreRecords } from "./restore-records.js";
import type { PartRow } from "./store.js";
import type { Task } from "./task.js";

async function assertMayRestore(reader: Reader, owner: AccountRow): Promise<void> {
  assertMayLift(reader.caller, owner);
  await assertFeature(reader, owner, "backup_enabled");
}

/** The entries of each tree, under its number. A tree that two domains share is taken from the first. */
async function* numberedTrees(
  { path }: Task,
  parts: readonly OpenPart[],
  paths: readonly string[],
  count: Count,
): AsyncGenerator<Entry> {
  const trees = paths.map((tree, number) => ({
    number,
    top: spelledToRaw(tree),
    source: parts.find(({ manifest }) => manifest.paths.includes(tree)),
  }));
  for (const part of parts) {
    const own = trees.filter(({ source }) => source === part);
    for await (const entry of readSection(inflatePart(path, part, count), "files")) {
      const tree = own.find(({ top }) => isWithin(entry.path, top));
      if (tree) yield { ...entry, path: tree.number + entry.path.slice(tree.top.length) };
    }
  }
}

async function writeRecords(
  task: Task,
  change: Change,
  ownerId: string,
  parts: readonly OpenPart[],
): Promise<Database[]> {
  const owner = await lockOwner(change, ownerId);
  await assertMayRestore(change, owner);
  for (const { records } of parts) await restoreRecords(change, owner, records, task);
  return findTargets(change, parts);
}

/** Writes the records and rolls them back, so that no database is emptied for a restore that is refused. */
async function rehearse(
  task: Task,
  tenant: Tenant,
  ownerId: string,
  parts: readonly OpenPart[],
): Promise<Database[]> {
  if (dumpedIn(parts).length === 0) return [];
  await assertCanImport(task);
  const rollBack = new Error("The rehearsal is over");
  let targets: Database[] = [];
  await tenant
    .change(async (change) => {
      targets = await writeRecords(task, change, ownerId, parts);
      throw rollBack;
    })
    .catch((error) => error === rollBack || Promise.reject(error));
  return targets;
}

/** The records go first, so that no refusal comes after a file has moved. */
async function commit(
  task: Task,
  change: Change,
  home: Home,
  journal: Journal,
  { parts, targets }: { parts: readonly OpenPart[]; targets: readonly Database[] },
): Promise<object> {
  const { user_id } = journal;
  const surviving = new Set<string>();
  for (const part of parts) for (const { id } of await holdersFor(change, part)) surviving.add(id);
  if (!isDeepStrictEqual(await writeRecords(task, change, user_id, parts), targets))
    throw new ApiError("CONFLICT", "A database was deleted or made during the restore; ask for it again");
  for (const part of parts) await markLosses(change, task, part, surviving);
  await setSwapping(change.unfiltered, journal, false);
  await home.swapTrees({ id: journal.id, paths: journal.paths });
  // Unfiltered: these are the job's own rows.
  return change.unfiltered
    .updateTable("backup_parts")
    .set({ restore_state: "restored" })
    .where((where) => where.and({ backup_id: task.backup.id, user_id, restore_state: "chosen" }))
    .execute();
}

/** Restores verified parts of one account, all or none, and then their mail. `tenant` is whoever asked for it. */
export async function restoreAccount(
  task: Task,
  tenant: Tenant,
  user_id: string,
  verified: readonly PartRow[],
  count: Count,
): Promise<void> {
  const { db, homes, backup } = task;
  const { environment } = backup;
  const parts: OpenPart[] = [];
  for (const part of verified) parts.push({ ...part, ...(await readHead(inflatePart(task.path, part))) });
  // A domain comes back before those beneath it, which would otherwise stand in its way.
  parts.sort((a, b) => a.domain_name.length - b.domain_name.length);
  const paths = outermost(parts.flatMap(({ manifest }) => manifest.paths));
  const targets = await rehearse(task, tenant, user_id, parts);
  let committing: Promise<unknown> | undefined;

  async function whileLocked(): Promise<void> {
    const owner = await getOwner(tenant, user_id);
    await assertMayRestore(tenant, owner);
    const home = homes.of(owner, environment);
    await home.makeHome();
    const entry = db
      .insertInto("restore_journals")
      .values({ environment, user_id, paths, has_dumps: targets.length > 0 })
      .returningAll();
    const journal = { ...(await entry.executeTakeFirstOrThrow()), username: owner.username };
    let quota = NO_QUOTA;
    try {
      quota = await quotaOf(tenant, owner);
      await home.stageTrees(
        { id: journal.id, paths, quota },
        writeTar(numberedTrees(task, parts, paths, count)),
      );
      await setSwapping(db, journal, true);
      await importDumps(task, journal.id, { parts, targets }, count);
      // Only the transaction's end is awaited here: what follows a change may want the home's lock.
      await new Promise((ended) => {
        committing = tenant.change((change) => {
          change.afterwards(ended);
          return commit(task, change, home, journal, { parts, targets });
        });
        committing.catch(ended);
      });
    } finally {
      await settle(task, journal);
    }
    if (quota.shared) await recordSize(db, homes, owner, environment).catch(() => {});
  }

  await settleLeftovers(task, user_id);
  await homes.locked(user_id, environment, whileLocked, { patience: HOME_PATIENCE });
  await committing;
  for (const part of parts) await restoreMail(task, tenant, part, count);
}
