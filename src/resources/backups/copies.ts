import { isUnavailable } from "../../core/db/database.js";
import type { Attempt, Retry } from "../../core/jobs/jobs.js";
import type { Core } from "../../core/module.js";
import { type Remote, RemoteError } from "../../core/rclone.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Tenant } from "../../core/tenancy/tenant.js";
import { HOUR, SECOND } from "../../support/time.js";
import { archivePath, type Target } from "./archive-file.js";
import { nameOnRemote, verifyArchive } from "./fetch-copy.js";
import { type BackupRow, backups } from "./store.js";
import { causeOf } from "./task.js";

interface Parts extends Core {
  readonly settings: Parameters<typeof archivePath>[0];
  readonly remote: Remote | undefined;
  hold<Result>(name: string, work: () => Promise<Result>): Promise<Result>;
  withArchive<Result>(backup: BackupRow, use: () => Promise<Result>, signal: AbortSignal): Promise<Result>;
}

/** Has a job bring the backup's copy, if it is meant to have one, into line with its row. */
export type TendCopy = (change: Change, backup: Target & Pick<BackupRow, "copy_status">) => Promise<void>;

const CONCURRENCY = 2;

const later = ({ number }: Attempt): Retry => ({ retryIn: Math.min(15 * SECOND * 2 ** number, HOUR) });

/** An account that was deleted meanwhile is in what was sent, and its erasure brings another job. */
const isOutdated = (sent: BackupRow, now: BackupRow): boolean =>
  now.accounts_to_erase > 0 ||
  now.domain_names.length !== sent.domain_names.length ||
  now.skipped.length !== sent.skipped.length;

/** Resolves to why it failed, or to "". */
async function send(parts: Parts, remote: Remote, backup: BackupRow, signal: AbortSignal): Promise<string> {
  const { db, logger, settings } = parts;
  const path = archivePath(settings, backup);
  try {
    // A damaged archive must not pass for a copy, or replace a good one.
    await parts.withArchive(backup, () => verifyArchive({ db, backup, path, signal }), signal);
    await remote.send(path, nameOnRemote(backup), signal);
    return "";
  } catch (error) {
    if (signal.aborted || isUnavailable(error)) throw error;
    return error instanceof RemoteError ? error.message : causeOf({ logger, backup }, error).details;
  }
}

/** A retry that fails in the same way changes nothing, and so raises no second event. */
function record(system: Tenant, sent: BackupRow, copy_error: string): Promise<object> {
  return system.change(async (change) => {
    const [{ id }, copy_status] = [sent, copy_error ? "failed" : "completed"] as const;
    await change.unfiltered
      .selectFrom("backups")
      .select("id")
      .where("id", "=", id)
      .forNoKeyUpdate()
      .execute();
    const [backup] = await change.all(backups, { id });
    if (!backup || isOutdated(sent, backup)) return {};
    const copied_at = copy_error ? undefined : change.now;
    return change.update(
      backups,
      id,
      { copy_status, copy_error, copied_at },
      copy_error ? "copy_failed" : "copied",
    );
  });
}

export function startCopying(parts: Parts): TendCopy {
  const { jobs, events, tenancy, logger, remote } = parts;

  async function tend(target: Target, attempt: Attempt): Promise<Retry | undefined> {
    // The setting has been taken away. What is owed to the remote waits for its return.
    if (!remote) return later(attempt);
    const system = await tenancy.forSystem("live");
    const [backup] = await system.all(backups, { id: target.id });
    let cause = "";
    if (!backup) {
      await remote.remove(nameOnRemote(target), attempt.signal).catch((error) => {
        if (!(error instanceof RemoteError)) throw error;
        cause = error.message;
      });
    } else if (backup.copy_status !== "completed" && backup.accounts_to_erase === 0) {
      cause = await send(parts, remote, backup, attempt.signal);
      await record(system, backup, cause);
    }
    if (!cause) return undefined;
    logger.warn(
      { filename: target.filename, cause },
      "Work on a backup's copy failed, and will be tried again",
    );
    return later(attempt);
  }

  const queue = jobs.queue<Target>("backup-copy", {
    concurrency: CONCURRENCY,
    run: (target, attempt) => parts.hold(`copy ${target.id}`, () => tend(target, attempt)),
  });

  const tendCopy: TendCopy = async (change, { id, environment, filename, copy_status }) => {
    if (copy_status) await queue.add(change, { id, environment, filename }, { key: id });
  };
  if (!remote) return tendCopy;

  async function copyAll(change: Change, which: { id: string } | { copy_status: null }): Promise<object> {
    // Unfiltered: this is for all accounts, and is no event.
    const due = await change.unfiltered
      .updateTable("backups")
      .set({ copy_status: "running" })
      .where((where) => where.and({ ...which, environment: "live", status: "completed" }))
      .returning(["id", "environment", "filename", "copy_status"])
      .execute();
    for (const backup of due) await tendCopy(change, backup);
    return {};
  }
  events.on(backups, "completed", ({ row: { id } }, change) => copyAll(change, { id }));
  jobs.recur("Copying backups from before the remote", HOUR, async () =>
    (await tenancy.forSystem("live")).change((change) => copyAll(change, { copy_status: null })),
  );
  return tendCopy;
}
