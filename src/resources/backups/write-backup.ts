import { posix } from "node:path";
import { ApiError } from "../../contract/api-error.js";
import { isUnavailable } from "../../core/db/database.js";
import type { Home } from "../../homes/homes.js";
import type { Entry } from "../../homes/tar/entry.js";
import { readTar } from "../../homes/tar/read-tar.js";
import { writeTar } from "../../homes/tar/write-tar.js";
import { homeOf } from "../accounts/home-path.js";
import { type ArchiveWriter, type Count, removeArchive, type Stretch, writeArchive } from "./archive-file.js";
import { dumpEntries, findDumpable } from "./dumps.js";
import { findLosses } from "./holders.js";
import { settleLeftovers } from "./journal.js";
import { findStoredMail, mailEntries } from "./mail.js";
import { FORMAT, partEntries } from "./part-format.js";
import { saveRecords } from "./save-records.js";
import { backups, type PartRow, partsOf } from "./store.js";
import { causeOf, type Task, trackProgress } from "./task.js";

/** A backup that a crash cut short starts again, unless it looks like the cause. */
const MAX_ATTEMPTS = 3;

const deleted = (): ApiError => new ApiError("NOT_FOUND", "It was deleted before its turn came");

/** The domain's folder, and its document roots that lie elsewhere. */
async function findSite(
  { db, homes, backup }: Task,
  { user_id, domain_id, domain_name }: PartRow,
): Promise<{ home: Home; username: string; paths: string[] }> {
  const account = db.selectFrom("accounts").select(["id", "username"]).where("id", "=", user_id);
  const owner = await account.executeTakeFirstOrThrow(deleted);
  const roots = await db
    .selectFrom("domains")
    .select("document_root")
    .where("id", "=", domain_id)
    .union(db.selectFrom("subdomains").select("document_root").where("domain_id", "=", domain_id))
    .execute();
  const neighbours = await db
    .selectFrom("domains")
    .select("domain_name")
    .where((where) => where.and({ user_id, environment: backup.environment }))
    .execute();
  const home = homes.of(owner, backup.environment);
  const paths = await home.findTrees({
    wanted: [domain_name, ...roots.map(({ document_root }) => posix.relative(homeOf(owner), document_root))],
    neighbours: neighbours.map((domain) => domain.domain_name),
  });
  return { home, username: owner.username, paths };
}

/** Only for showing progress. What cannot be measured is reported when it is read. */
async function estimateBytes(task: Task, parts: readonly PartRow[]): Promise<number> {
  let bytes = 0;
  for (const part of parts) {
    task.signal.throwIfAborted();
    try {
      const { home, paths } = await findSite(task, part);
      bytes += await home.measureTrees({ paths });
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
    }
  }
  return bytes;
}

async function* counted(entries: AsyncIterable<Entry>, count: Count): AsyncGenerator<Entry> {
  async function* contentOf({ content }: Entry): AsyncGenerator<Buffer> {
    await count(0);
    for await (const chunk of content) {
      await count(chunk.length);
      yield chunk;
    }
  }
  for await (const entry of entries) yield { ...entry, content: contentOf(entry) };
}

async function writePart(task: Task, writer: ArchiveWriter, part: PartRow, count: Count): Promise<Stretch> {
  const { backup } = task;
  await settleLeftovers(task, part.user_id);
  const records = await saveRecords(task, part.domain_id);
  if (!records) throw deleted();
  const { home, username, paths } = await findSite(task, part);
  const dumpable = await findDumpable(task, records);
  const stored = await findStoredMail(task, records);
  const manifest = {
    ...FORMAT,
    backup_id: backup.id,
    created_at: backup.created_at.toISOString(),
    domain_name: part.domain_name,
    username,
    paths,
    databases: dumpable.map(({ name }) => name),
    mailboxes: stored.map(({ email }) => email),
    lost: await findLosses(task.system, part.domain_id),
  };
  // The sizes of dumps and mail are not known beforehand, so they count for nothing in the progress.
  const databases = counted(dumpEntries(task, dumpable), () => count(0));
  const mail = counted(mailEntries(task, stored), () => count(0));
  const files = counted(readTar(home.packTrees({ paths })), count);
  return writer.append(
    writeTar(partEntries({ manifest, records }, { databases, mail, files }, writer.spool)),
  );
}

async function writeParts(
  task: Task,
  parts: readonly PartRow[],
  writer: ArchiveWriter,
  count: Count,
): Promise<void> {
  const { db, backup } = task;
  const refusals: ApiError[] = [];
  for (const part of parts) {
    await count(0);
    const outcome = await task
      .exclusively(part.user_id, () => writePart(task, writer, part, count))
      .then(
        (stretch) => ({ ...stretch, skipped_because: null }),
        (error) => {
          if (!(error instanceof ApiError) || error.status >= 500) throw error;
          const refusal = new ApiError(error.reason, `${part.domain_name}: ${error.details}`);
          // One tenant's files must not be able to stop the backup of a whole server.
          if (!backup.skips_unreadable && error.reason !== "NOT_FOUND") throw refusal;
          refusals.push(refusal);
          return { length: 0, skipped_because: error.details };
        },
      );
    await db
      .updateTable("backup_parts")
      .set(outcome)
      .where((where) => where.and({ backup_id: backup.id, domain_name: part.domain_name }))
      .execute();
  }
  if (refusals.length === parts.length) throw refusals[0];
}

/** Writes a running backup's archive, and records how that ended. */
export async function writeBackup(task: Task): Promise<void> {
  const { db, system, backup, path, signal } = task;
  const row = db.updateTable("backups").where("id", "=", backup.id);
  const end = async (status: "completed" | "failed", values: object): Promise<void> => {
    await system.change((change) =>
      change.update(backups, backup.id, { ...values, status, finished_at: change.now }, status),
    );
  };

  const progress = trackProgress(task, "bytes_done");
  let size_bytes: number;
  try {
    if (backup.attempts >= MAX_ATTEMPTS)
      throw new ApiError("UNAVAILABLE", `The server went down ${MAX_ATTEMPTS} times during this backup`);
    await row.set({ attempts: backup.attempts + 1 }).execute();
    const parts = await partsOf(db, backup);
    await row.set({ bytes_total: await estimateBytes(task, parts) }).execute();
    size_bytes = await writeArchive(path, (writer) => writeParts(task, parts, writer, progress.count));
  } catch (error) {
    await removeArchive(path);
    // An orderly stop is no attempt, and the next start takes the backup up again.
    if (signal.aborted) await row.set({ attempts: backup.attempts }).execute();
    if (signal.aborted || isUnavailable(error)) throw error;
    return end("failed", { error: causeOf(task, error).details });
  }
  const copy_status = task.remote && "running";
  await end("completed", {
    size_bytes,
    copy_status,
    bytes_done: progress.done(),
    bytes_total: progress.done(),
  });
}
