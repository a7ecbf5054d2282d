import { createReadStream } from "node:fs";
import { mkdir, statfs } from "node:fs/promises";
import { dirname } from "node:path";
import { buffer } from "node:stream/consumers";
import { ApiError } from "../../contract/api-error.js";
import type { Db } from "../../core/db/database.js";
import { type Remote, RemoteError } from "../../core/rclone.js";
import { statOf } from "../../homes/disk/folder.js";
import { damaged } from "../../homes/tar/read-tar.js";
import { type ArchiveName, LAST_MEMBER, SPARE_BYTES, verifyPart } from "./archive-file.js";
import { eraseAllBut } from "./erase.js";
import { type BackupRow, type PartRow, partsOf } from "./store.js";

interface Archive {
  readonly db: Db;
  readonly backup: BackupRow;
  readonly path: string;
  readonly signal: AbortSignal;
}

export const nameOnRemote = ({ filename }: ArchiveName): string => `sites/${filename}`;

/** How an archive that is gone or damaged is refused. */
export const isLost = (error: unknown): error is ApiError =>
  error instanceof ApiError && error.reason === "CONFLICT";

/** Checks the file against what the database knows, and resolves to the parts that it must hold. */
export async function verifyArchive({ db, backup, path, signal }: Archive): Promise<PartRow[]> {
  const parts = (await partsOf(db, backup)).filter(({ length }) => length > 0);
  if (parts.length === 0) throw new ApiError("NOT_FOUND", "The backup has been deleted");
  for (const part of parts) await verifyPart(path, part, async () => signal.throwIfAborted());
  const start = backup.size_bytes - LAST_MEMBER.length;
  const isWhole =
    Number((await statOf(path))?.size) === backup.size_bytes &&
    LAST_MEMBER.equals(await buffer(createReadStream(path, { start })));
  if (!isWhole) throw damaged("its end has changed");
  return parts;
}

async function fetchCopy(remote: Remote, archive: Archive): Promise<void> {
  const { backup, path, signal } = archive;
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  const { bavail, bsize } = await statfs(dirname(path));
  if (bavail * bsize < backup.size_bytes + SPARE_BYTES)
    throw new ApiError("UNAVAILABLE", "The server's disk has no room for the archive's copy");
  await remote.fetch(nameOnRemote(backup), path, {
    signal,
    // The copy may be older than the deletion of an account.
    verify: async (fetched) =>
      eraseAllBut(fetched, backup.size_bytes, await verifyArchive({ ...archive, path: fetched })),
  });
}

/** Runs `use`, and again with the copy in the archive's place if it finds that lost. Needs the backup's lock. */
export async function withCopyIfLost<Result>(
  { remote, ...archive }: Archive & { readonly remote: Remote | undefined },
  use: () => Promise<Result>,
): Promise<Result> {
  try {
    return await use();
  } catch (loss) {
    if (!isLost(loss) || !remote || !archive.backup.copied_at) throw loss;
    await fetchCopy(remote, archive).catch((error) => {
      if (error instanceof RemoteError)
        throw new ApiError("UNAVAILABLE", `${loss.details}, and ${error.message}`);
      throw isLost(error) ? new ApiError("CONFLICT", `${loss.details}, and its copy is damaged`) : error;
    });
    return use();
  }
}
