import { sql } from "kysely";
import type { Core } from "../../core/module.js";
import { openRemote, type RemoteSettings } from "../../core/rclone.js";
import type { Change } from "../../core/tenancy/change.js";
import { createHomeLocks } from "../../homes/home-locks.js";
import type { Homes } from "../../homes/homes.js";
import { DAY, SECOND } from "../../support/time.js";
import type { DatabaseServer } from "../databases/database-server.js";
import type { MailServer } from "../email/mail-server.js";
import type { Target } from "./archive-file.js";
import { archivePath, removeArchive } from "./archive-file.js";
import { startCopying, type TendCopy } from "./copies.js";
import { eraseAllBut } from "./erase.js";
import { isLost, withCopyIfLost } from "./fetch-copy.js";
import { forgetDeletedAccounts } from "./forget-accounts.js";
import { findJournals, undoUnlessCommitted } from "./journal.js";
import { restoreBackup } from "./restore-backup.js";
import { archiveVaultOf, type BackupRow, backups, partsOf } from "./store.js";
import type { Task } from "./task.js";
import { writeBackup } from "./write-backup.js";

export interface WorkParts extends Core {
  readonly homes: Homes;
  readonly databaseServer?: DatabaseServer;
  readonly mailServer?: MailServer;
  readonly settings: Task["settings"] &
    RemoteSettings & { readonly dataDir: string; readonly backupDir: string | undefined };
}

export interface BackupWork {
  /** Has a job do whatever the backup's row asks for once the change has committed. */
  tend(change: Change, backup: Target): Promise<void>;
  /** Runs `use`. If that finds the archive gone or damaged (a 409), brings its copy back and runs it again. */
  withArchive<Result>(backup: BackupRow, use: () => Promise<Result>, signal?: AbortSignal): Promise<Result>;
}

const CONCURRENCY = 3;

async function eraseDeletedAccounts({ db, system, backup, path }: Task, tendCopy: TendCopy): Promise<void> {
  if (backup.status === "completed") await eraseAllBut(path, backup.size_bytes, await partsOf(db, backup));
  await system.change(async (change) => {
    const erased = await change.unfiltered
      .updateTable("backups")
      .set({ accounts_to_erase: sql`accounts_to_erase - ${backup.accounts_to_erase}` })
      .where("id", "=", backup.id)
      .returningAll()
      .executeTakeFirstOrThrow();
    await tendCopy(change, erased);
    return erased;
  });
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
  const { db, jobs, events, tenancy, vault, settings } = parts;
  const remote = await openRemote(settings);
  const locks = createHomeLocks(parts);
  const hold: Task["exclusively"] = (name, work) => locks(`backups ${name}`, work, { patience: DAY });
  const stopping = new AbortController();
  parts.lifecycle.onStop(() => stopping.abort());

  const withArchive: BackupWork["withArchive"] = (backup, use, signal = stopping.signal) =>
    use().catch((error) => {
      if (!isLost(error)) throw error;
      const archive = { db, remote, backup, path: archivePath(settings, backup), signal };
      return hold(backup.id, () => withCopyIfLost(archive, use));
    });
  const tendCopy = startCopying({ ...parts, remote, hold, withArchive });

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
      remote: target.environment === "live" ? remote : undefined,
      signal,
      vaults: { server: vault, archive: archiveVaultOf(vault, backup) },
      exclusively: (accountId, work) => hold(`${target.environment} ${accountId}`, work),
    };
    try {
      if (backup.accounts_to_erase > 0) await eraseDeletedAccounts(task, tendCopy);
      if (backup.status === "running") await writeBackup(task);
      else if (backup.restore_status === "running") await restoreBackup(task);
    } catch (error) {
      // Deleting a backup cancels its work, and adds the job that clears up.
      if (await exists()) throw error;
    }
  }

  const queue = jobs.queue<Target>("backup", {
    concurrency: CONCURRENCY,
    byAccount: true,
    // The key alone would let two runs overlap after a lease was lost.
    run: (target, { signal }) => hold(target.id, () => tend(target, signal)).then(() => undefined),
  });

  const work: BackupWork = {
    tend: (change, { id, environment, filename }) =>
      queue.add(change, { id, environment, filename }, { key: id }),
    withArchive,
  };

  /** Removes the archive and the copy of a backup that the change deletes. */
  const discard: TendCopy = async (change, backup) => {
    change.afterwards((committed) => committed && removeArchive(archivePath(settings, backup)));
    await work.tend(change, backup);
    await tendCopy(change, backup);
  };
  events.on(backups, "created", ({ row }, change) => work.tend(change, row));
  events.on(backups, "deleted", ({ row }, change) => discard(change, row));
  forgetDeletedAccounts(events, { tend: work.tend, discard });
  await undoKilledRestores(parts);
  return work;
}
