import { once } from "node:events";
import { mkdir, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import type pg from "pg";
import { assertMigrated } from "../../core/db/assert-migrated.js";
import type { Core } from "../../core/module.js";
import { openRemote, type Remote } from "../../core/rclone.js";
import { announceBackup } from "../../resources/server/installation-backup.js";
import { messageOf, OperatorError } from "../../support/errors.js";
import { exclusively } from "../exclusively.js";
import type { Settings } from "../settings.js";
import { type BackupOptions, backUp, incomplete } from "./back-up.js";
import { blamingArchive } from "./format.js";
import { IS_ROOT } from "./roots.js";
import { removeDrafts, sendAndPrune, seriesOf } from "./series.js";
import { verifyArchive } from "./verify.js";
import { refuseDestination, writeWhole } from "./write-whole.js";

export interface RunOptions extends BackupOptions {
  readonly folder: string;
  readonly keep: number;
  /** A run that is stopped fails like any other. */
  readonly signal: AbortSignal;
}

/** rclone's configuration can name programs to run, so whoever may change it would become root. */
async function openTrustedRemote(settings: Settings): Promise<Remote | undefined> {
  const file = IS_ROOT && settings.backupRemote ? settings.rcloneConfig : undefined;
  for (const path of file ? [file, dirname(file)] : []) {
    const { uid, mode } = await stat(path);
    if (uid !== 0 || mode & 0o022)
      throw new OperatorError(
        `Others than root can change ${path}: give --rclone-config a copy that is root's.`,
      );
  }
  return openRemote(settings);
}

/** Adds a backup to a folder and to the remote, prunes both, and announces the outcome. Returns its path. */
export async function runScheduled(
  core: Core & { settings: Settings },
  options: RunOptions,
): Promise<string> {
  const { db, settings, tenancy } = core;
  const { folder, keep, signal } = options;
  const made = { filename: "", size_bytes: 0, error: "" };

  async function run(client: pg.Client): Promise<void> {
    const series = seriesOf((await tenancy.forSystem("live")).caller.account.id);
    const began = new Date();
    await mkdir(folder, { recursive: true, mode: 0o700 });
    await removeDrafts(folder, series);
    let name = series.nameAt(began, true);
    let gaps: string[] = [];
    await refuseDestination(join(folder, name), settings);
    await writeWhole(join(folder, name), async (sink, draft) => {
      gaps = await backUp(client, settings, sink, options);
      // Older backups are about to go on this one's word.
      await verifyArchive(draft, settings).catch(blamingArchive(draft));
      name = series.nameAt(began, gaps.length === 0);
      return join(folder, name);
    });
    Object.assign(made, { filename: name, size_bytes: (await stat(join(folder, name))).size });
    await sendAndPrune({ folder, name, keep, signal }, series, await openTrustedRemote(settings));
    if (gaps.length > 0) throw incomplete(gaps);
  }

  await assertMigrated(db);
  try {
    // Not waited for then, since it may be what hangs.
    const stopped = once(signal, "abort").then(() => signal.throwIfAborted());
    await Promise.race([exclusively(core.databaseUrl, run), stopped]);
  } catch (error) {
    await announceBackup(tenancy, { ...made, error: messageOf(error) }).catch((failure) =>
      options.warn(`No event could be raised: ${messageOf(failure)}.`),
    );
    throw error;
  }
  await announceBackup(tenancy, made);
  return join(folder, made.filename);
}
