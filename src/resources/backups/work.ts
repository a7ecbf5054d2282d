import { sql } from "kysely";
import type { Core } from "../../core/module.js";
import type { Change } from "../../core/tenancy/change.js";
import { createHomeLocks } from "../../homes/home-locks.js";
import type { Homes } from "../../homes/homes.js";
import { DAY, SECOND } from "../../support/time.js";
import type { DatabaseServer } from "../databases/database-server.js";
import type { Target } from "./archive-file.js";
import { archivePath, removeArchive } from "./archive-file.js";
import { eraseAllBut } from "./erase.js";
import { forgetDeletedAccounts } from "./forget-accounts.js";
import { findJournals, undoUnlessCommitted } from "./journal.js";
import { restoreBackup } from "./restore-backup.js";
import { archiveVaultOf, backups, partsOf } from "./store.js";
import type { Task } from "./task.js";
import { writeBackup } from "./write-backup.js";

export interface WorkParts extends Core {
  readonly homes: Homes;
  readonly databaseServer?: DatabaseServer;
  readonly settings: Task["settings"] & { readonly dataDir: string; readonly backupDir: string | undefined };
}

export interface BackupWork {
  /** Has a job do whatever the backup's row asks for once the change has committed. */
  tend(change: Change, backup: Target): Promise<void>;
  /** Removes the archive of a backup that the change deletes. */
  discard(change: Change, backup: Target): Promise<void>;
}

const CONCURRENCY = 3;

async function eraseDeletedAccounts({ db, backup, path }: Task): Promise<void> {
  if (backup.status === "completed") await eraseAllBut(path, backup.size_bytes, await partsOf(db, backup));
  await db
    .updateTable("backups")
    .set({ accounts_to_erase: sql`accounts_to_erase - ${backup.accounts_to_erase}` })
    .where("id", "=", backup.id)
    .execute();
}

/** A killed restore's job waits for its lease to run out. Its site is put right before any request. */
async function undoKilledRestores(parts: WorkParts): Promise<void> {
  for (const journal of await findJournals(parts.db, { swapping: true })) {
    await parts.homes
      .locked(journal.user_id, journal.environment, () => undoUnlessCommitted(parts, journal), {
        patience: 3 * SECOND,
      })
      .catch((err) => parts.logger.warn({ err }, "An unfinished restore is left to its job"));
  }
}

export async function startBackupWork(parts: WorkParts): Promise<BackupWork> {
  const { jobs, tenancy, vault, settings } = parts;
  const locks = createHomeLocks(parts);
  const hold: Task["exclusively"] = (name, work) => locks(`backups ${name}`, work, { patience: DAY });

  async function tend(target: Target, signal: AbortSignal): Promise<void> {
    const path = archivePath(settings, target);
    const system = await tenancy.forSystem(target.environment);
    const exists = async (): Promise<boolean> => (await system.count(backups, { id: target.id })) > 0;
    const [backup] = await system.all(backups, { id: target.id });
    if (!backup) return removeArchive(path);
    const task: Task = {
      ...parts,
      siteRows: parts.modules.flatMap(({ backup = [] }) => backup),
      system,
      backup,
      path,
      signal,
      vaults: { server: vault, archive: archiveVaultOf(vault, backup) },
      exclusively: (accountId, work) => hold(`${target.environment} ${accountId}`, work),
    };
    try {
      if (backup.accounts_to_erase > 0) await eraseDeletedAccounts(task);
      if (backup.status === "running") await writeBackup(task);
      else if (backup.restore_status === "running") await restoreBackup(task);
    } catch (error) {
      // Deleting a backup cancels its work, and adds the job that clears up.
      if (await exists()) throw error;
    }
  }

  const queue = jobs.queue<Target>("backup", {
    concurrency: CONCURRENCY,
    // The key alone would let two runs overlap after a lease was lost.
    run: (target, { signal }) => hold(target.id, () => tend(target, signal)).then(() => undefined),
  });

  const work: BackupWork = {
    tend: (change, { id, environment, filename }) =>
      queue.add(change, { id, environment, filename }, { key: id }),
    discard(change, backup) {
      change.afterwards((committed) => committed && removeArchive(archivePath(settings, backup)));
      return work.tend(change, backup);
    },
  };
  forgetDeletedAccounts(parts.events, work);
  await undoKilledRestores(parts);
  return work;
}
