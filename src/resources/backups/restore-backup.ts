import { ApiError } from "../../contract/api-error.js";
import { isUnavailable } from "../../core/db/database.js";
import type { Tenant } from "../../core/tenancy/tenant.js";
import { verifyPart } from "./archive-file.js";
import { withCopyIfLost } from "./fetch-copy.js";
import { findJournals, settleLeftovers } from "./journal.js";
import { restoreAccount } from "./restore-account.js";
import { type BackupRow, backups, type PartRow, partsOf } from "./store.js";
import { causeOf, type Task, trackProgress } from "./task.js";

const interrupted = (): ApiError =>
  new ApiError(
    "UNAVAILABLE",
    "The restore was interrupted by a stop of the server or its database; ask for it again",
  );

const ownersOf = (parts: readonly PartRow[]): Set<string> => new Set(parts.map(({ user_id }) => user_id));

/** A restore acts with the role of whoever asked for it, and is audited under that name. */
export async function requesterOf({
  db,
  tenancy,
  backup,
}: Pick<Task, "db" | "tenancy"> & {
  backup: Pick<BackupRow, "environment" | "restore_by">;
}): Promise<Tenant> {
  const account = await db
    .selectFrom("accounts")
    .select(["id", "username", "role", "lineage"])
    .where("id", "=", backup.restore_by)
    .where("status", "=", "active")
    .executeTakeFirstOrThrow(
      () =>
        new ApiError("NOT_PERMITTED", "The account that asked for the restore has been suspended or deleted"),
    );
  const caller = { account, environment: backup.environment, granted: new Set<string>(), key: undefined };
  return tenancy.forCaller(caller, { ip: "", requestId: undefined });
}

async function restoreChosen(task: Task, chosen: readonly PartRow[]): Promise<void> {
  const { count } = trackProgress(task, "restore_bytes_done");
  await withCopyIfLost(task, async () => {
    for (const part of chosen) await verifyPart(task.path, part, count);
  });
  const tenant = await requesterOf(task);
  for (const ownerId of ownersOf(chosen)) {
    const parts = chosen.filter(({ user_id }) => user_id === ownerId);
    await task.exclusively(ownerId, () => restoreAccount(task, tenant, ownerId, parts, count));
  }
}

/**
 * Carries out a running restore, and records how it ended. One that was interrupted is not taken up again,
 * since the site may have changed in ways that its owner wants to keep.
 */
export async function restoreBackup(task: Task): Promise<void> {
  const { db, system, backup, signal } = task;
  const chosen = (await partsOf(db, backup)).filter(({ restore_state }) => restore_state);
  let cause = interrupted();
  if (!backup.restore_begun) {
    await db.updateTable("backups").set({ restore_begun: true }).where("id", "=", backup.id).execute();
    await restoreChosen(task, chosen).catch((error) => {
      if (!signal.aborted && !isUnavailable(error)) cause = causeOf(task, error);
    });
  }

  // The end is reported only when files and records agree. Until then, the job is tried again.
  const owners = ownersOf(chosen);
  for (const { user_id } of await findJournals(db, { environment: backup.environment })) {
    if (owners.has(user_id)) await task.exclusively(user_id, () => settleLeftovers(task, user_id));
  }
  const hasFailed = (await partsOf(db, backup)).some(({ restore_state }) => restore_state === "chosen");
  const outcome = hasFailed
    ? ({ restore_status: "failed", restore_error: cause.details, restore_reason: cause.reason } as const)
    : ({ restore_status: "completed", restore_bytes_done: backup.restore_bytes_total } as const);
  await system.change((change) =>
    change.update(
      backups,
      backup.id,
      { ...outcome, restore_finished_at: change.now },
      hasFailed ? "restore_failed" : "restored",
    ),
  );
}
