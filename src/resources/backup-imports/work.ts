import { open, rm } from "node:fs/promises";
import { ApiError } from "../../contract/api-error.js";
import { MIB } from "../../contract/limits.js";
import { isUnavailable } from "../../core/db/database.js";
import type { Attempt, Queue } from "../../core/jobs/jobs.js";
import type { Core } from "../../core/module.js";
import type { Tenant } from "../../core/tenancy/tenant.js";
import { ignoring } from "../../homes/disk/folder.js";
import { createHomeLocks } from "../../homes/home-locks.js";
import type { Homes } from "../../homes/homes.js";
import { DAY } from "../../support/time.js";
import { archivePath, type Count, removeArchive, type Target } from "../backups/archive-file.js";
import { requesterOf } from "../backups/restore-backup.js";
import { archiveVaultOf, backups, sealNewArchiveKey, vaultOfKey } from "../backups/store.js";
import { causeOf } from "../backups/task.js";
import { convert } from "./convert.js";
import { end, startRestore } from "./outcome.js";
import { type ImportRow, imports } from "./store.js";
import { type Folders, noUpload, uploadPath } from "./uploads.js";

export interface ImportParts extends Core {
  readonly homes: Homes;
  readonly settings: Folders;
}

/** An import, and the backup that it is to make. */
export interface Payload {
  readonly id: string;
  readonly backup: Target;
}

/** An import that a crash cut short starts again, unless it looks like the cause. */
const MAX_ATTEMPTS = 3;
/** Few sites shrink to a tenth, and gzip can stand for a thousand times its size. */
const UNPACKED = { atLeast: 64 * MIB, timesSize: 100 };

/** The archive is read twice: to check it, and to write it anew. */
function trackProgress({ db }: Core, { id }: ImportRow, size: number, signal: AbortSignal): Count {
  let [done, reported] = [0, 0];
  return async (bytes) => {
    signal.throwIfAborted();
    done += bytes;
    const percent = Math.floor((100 * done) / (2 * size));
    if (percent === reported) return;
    reported = percent;
    await db.updateTable("backup_imports").set({ checked_percent: percent }).where("id", "=", id).execute();
  };
}

async function check(
  parts: ImportParts,
  system: Tenant,
  order: ImportRow,
  backup: Target,
  signal: AbortSignal,
): Promise<void> {
  const { vault, settings, modules } = parts;
  const requester = await requesterOf({ ...parts, backup: { ...backup, restore_by: order.user_id } });
  const archive_key_sealed = sealNewArchiveKey(vault, backup.id);
  const key =
    order.archive_key_sealed && vault.open(order.archive_key_sealed, { table: imports.table, id: order.id });
  const file = await open(uploadPath(settings, order)).catch(ignoring("ENOENT"));
  if (!file) throw noUpload(order);
  try {
    const { size } = await file.stat();
    const { max_unpacked_mb } = order.choices;
    const maxUnpackedBytes = max_unpacked_mb
      ? max_unpacked_mb * MIB
      : UNPACKED.atLeast + UNPACKED.timesSize * size;
    const job = {
      homes: parts.homes,
      order,
      requester,
      backup,
      signal,
      siteRows: modules.flatMap((module) => module.backup ?? []),
      source: { file, size, maxUnpackedBytes, count: trackProgress(parts, order, size, signal) },
      theirs: key ? vaultOfKey(key) : undefined,
      vaults: { server: vault, archive: archiveVaultOf(vault, { ...backup, archive_key_sealed }) },
    };
    const converted = await convert(job, archivePath(settings, backup));
    await system.change((change) =>
      startRestore(change, order, { ...backup, archive_key_sealed }, converted),
    );
  } finally {
    await file.close();
  }
}

async function run(parts: ImportParts, { id, backup }: Payload, { number, signal }: Attempt): Promise<void> {
  const system = await parts.tenancy.forSystem(backup.environment);
  const [order] = await system.all(imports, { id, status: "running", backup_id: null });
  let cause: ApiError | undefined;
  try {
    if (number > MAX_ATTEMPTS)
      throw new ApiError("UNAVAILABLE", `The import was interrupted ${MAX_ATTEMPTS} times`);
    if (order) await check(parts, system, order, backup, signal);
  } catch (error) {
    if (signal.aborted || isUnavailable(error)) throw error;
    cause = causeOf({ ...parts, backup }, error);
  }
  if ((await system.count(backups, { id: backup.id })) > 0) return;
  await removeArchive(archivePath(parts.settings, backup));
  if (!order || !cause) return;
  // After any other refusal the upload is sound, and the import can be asked for again.
  if (cause.reason === "INVALID_ARCHIVE") await rm(uploadPath(parts.settings, order), { force: true });
  await system.change((change) => end(change, id, cause));
}

export function startImportWork(parts: ImportParts): Queue<Payload> {
  const hold = createHomeLocks(parts);
  return parts.jobs.queue<Payload>("backup-import", {
    concurrency: 2,
    // The lock keeps two runs apart after a lease was lost.
    run: (payload, attempt) =>
      hold(`import ${payload.id}`, () => run(parts, payload, attempt), { patience: DAY }).then(
        () => undefined,
      ),
  });
}
