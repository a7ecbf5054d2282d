import { createHash } from "node:crypto";
import { type FileHandle, open } from "node:fs/promises";
import type {
  DownloadBackupRequest,
  DownloadBackupResponse,
  GetBackupChecksumsResponse,
} from "../../../gen/records.js";
import { ApiError, invalidField } from "../../contract/api-error.js";
import type { Resumable } from "../../contract/resumable.js";
import { chunksOf } from "../../core/file-chunks.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { ignoring } from "../../homes/disk/folder.js";
import { damaged } from "../../homes/tar/read-tar.js";
import { archivePath, type Stretch } from "./archive-file.js";
import { assertCompleted } from "./rules.js";
import { type BackupRow, findBackup, partsOf } from "./store.js";
import type { BackupWork, WorkParts } from "./work.js";

interface Contents {
  readonly backup: BackupRow;
  /** The domains' stretches, in order. */
  readonly held: readonly Stretch[];
  readonly etag: string;
}

const changed = (): ApiError =>
  new ApiError("CONFLICT", "The archive has changed, as an account was erased from it; download it anew");

/** Whoever sees a backup sees every account in it, once those that were deleted have been erased. */
async function findContents(reader: Reader, filename: string): Promise<Contents> {
  const { id } = await findBackup(reader, filename);
  // Unfiltered: the backup came through the filter. Its row is read last, to show any erasure that is due.
  const parts = await partsOf(reader.unfiltered, { id });
  const backup = await findBackup(reader, id);
  assertCompleted(backup, "downloaded");
  if (backup.accounts_to_erase > 0)
    throw new ApiError("UNAVAILABLE", "A deleted account is being erased from the archive; try again", {
      retryAfter: 5,
    });
  const held = parts
    .filter(({ length }) => length > 0)
    .map(({ start, length, sha256 }) => ({ start, length, sha256 }))
    .sort((a, b) => a.start - b.start);
  const etag = createHash("sha256")
    .update(JSON.stringify([id, held]))
    .digest("hex");
  return { backup, held, etag };
}

async function openArchive({ settings }: WorkParts, backup: BackupRow): Promise<FileHandle> {
  const file = await open(archivePath(settings, backup)).catch(ignoring("ENOENT"));
  if (!file) throw new ApiError("CONFLICT", "The archive is no longer on the server's disk");
  if ((await file.stat()).size === backup.size_bytes) return file;
  await file.close();
  throw damaged("its size has changed");
}

export async function* download(
  parts: WorkParts & BackupWork,
  reader: Reader,
  { filename, offset, etag: expected }: DownloadBackupRequest,
): AsyncGenerator<DownloadBackupResponse & Partial<Resumable>> {
  const { backup, etag } = await findContents(reader, filename);
  const size = backup.size_bytes;
  if (expected && expected.replaceAll('"', "") !== etag) throw changed();
  if (offset > size) throw invalidField("offset", `must be ${size} at most, the archive's size`);
  const file = await parts.withArchive(backup, () => openArchive(parts, backup));

  /** An erasure overwrites the file in place, so the last bytes wait until it is known that none did. */
  async function* read(start: number, length: number): AsyncGenerator<Buffer> {
    let left = length;
    for await (const chunk of chunksOf(file, length, start)) {
      left -= chunk.length;
      if (left === 0 && (await findContents(reader, backup.id)).etag !== etag) throw changed();
      yield chunk;
    }
  }

  try {
    const about = { filename: backup.filename, content_type: "application/gzip", size, offset, etag };
    yield { ...about, data: new Uint8Array(), read };
    for await (const data of read(offset, size - offset)) yield { data };
  } finally {
    await file.close();
  }
}

/** Only what lies between the domains is read: the end mark, and the filler that an erasure leaves. */
export async function checksumsOf(
  parts: WorkParts & BackupWork,
  reader: Reader,
  filename: string,
): Promise<GetBackupChecksumsResponse> {
  const { backup, held, etag } = await findContents(reader, filename);
  const file = await parts.withArchive(backup, () => openArchive(parts, backup));
  const stretches: Stretch[] = [];

  async function fillUpTo(end: number): Promise<void> {
    const { start: from = 0, length: taken = 0 } = stretches.at(-1) ?? {};
    const [start, hash] = [from + taken, createHash("sha256")];
    for await (const chunk of chunksOf(file, end - start, start)) hash.update(chunk);
    if (end > start) stretches.push({ start, length: end - start, sha256: hash.digest("hex") });
  }

  try {
    for (const stretch of held) {
      await fillUpTo(stretch.start);
      stretches.push(stretch);
    }
    await fillUpTo(backup.size_bytes);
  } finally {
    await file.close();
  }
  return { etag, size: backup.size_bytes, stretches };
}
