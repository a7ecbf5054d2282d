import { ApiError } from "../../contract/api-error.js";
import type { Db } from "../../core/db/database.js";
import type { Remote } from "../../core/rclone.js";
import type { Tenancy, Tenant } from "../../core/tenancy/tenant.js";
import { asRefusal } from "../../homes/disk/refusals.js";
import type { Homes } from "../../homes/homes.js";
import { codeOf } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import type { DatabaseServer } from "../databases/database-server.js";
import type { MailServer } from "../email/mail-server.js";
import type { Count } from "./archive-file.js";
import type { Records } from "./save-records.js";
import type { BackupRow } from "./store.js";

/** What writing or restoring one archive works with. */
export interface Task extends Records {
  readonly db: Db;
  readonly homes: Homes;
  readonly databaseServer?: DatabaseServer;
  readonly mailServer?: MailServer;
  readonly settings: { readonly backEnds: readonly string[] };
  readonly tenancy: Tenancy;
  readonly logger: Logger;
  readonly system: Tenant;
  readonly backup: BackupRow;
  /** Where the archive is. */
  readonly path: string;
  /** Where its copy is, or will be. Undefined for a test key's backup. */
  readonly remote: Remote | undefined;
  readonly signal: AbortSignal;
  /** Keeps other backups and restores off an account. Unlike its home's lock, this lets the API write. */
  exclusively<Result>(accountId: string, work: () => Promise<Result>): Promise<Result>;
}

const REPORT_INTERVAL = 250;

export interface Progress {
  /** Throws when the server is stopping or the backup has been deleted, which is how work is cancelled. */
  readonly count: Count;
  done(): number;
}

export function trackProgress(
  { db, backup, signal }: Task,
  column: "bytes_done" | "restore_bytes_done",
): Progress {
  let done = 0;
  let reportAt = 0;
  return {
    done: () => done,
    async count(bytes) {
      signal.throwIfAborted();
      done += bytes;
      if (performance.now() < reportAt) return;
      reportAt = performance.now() + REPORT_INTERVAL;
      await db
        .updateTable("backups")
        .set(column, done)
        .where("id", "=", backup.id)
        .returning("id")
        .executeTakeFirstOrThrow(() => new ApiError("NOT_FOUND", "The backup has been deleted"));
    },
  };
}

/** What the caller is told. An error that nobody foresaw goes to the log, as its text may name real paths. */
export function causeOf(
  { logger, backup }: { logger: Logger; backup: Pick<BackupRow, "id"> },
  err: unknown,
): ApiError {
  if (codeOf(err) === "EFBIG")
    return new ApiError("UNAVAILABLE", "The server's disk takes no file this large");
  const refusal = asRefusal(err);
  if (refusal instanceof ApiError) return refusal;
  logger.error({ err, backup_id: backup.id }, "A backup or a restore failed");
  return new ApiError("INTERNAL_ERROR", "The server failed; its log has the cause, under the backup's id");
}
