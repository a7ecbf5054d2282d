// An archive is a row of gzip members, one for each domain, which gzip and tar read as one stream. So a
// domain can be verified, restored or erased without reading or moving the others.
import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { type FileHandle, mkdir, open, rename, rm, statfs } from "node:fs/promises";
import { dirname, join } from "node:path";
import { pipeline as pipe } from "node:stream";
import { createGunzip, gzipSync } from "node:zlib";
import { ApiError } from "../../contract/api-error.js";
import { MIB } from "../../contract/limits.js";
import { gzip } from "../../homes/backup/gzip.js";
import { ignoring, inFolder, statOf, syncFolder } from "../../homes/disk/folder.js";
import { CHUNK_BYTES } from "../../homes/tar/entry.js";
import { damaged } from "../../homes/tar/read-tar.js";
import { END_OF_TAR } from "../../homes/tar/write-tar.js";
import type { BackupRow, PartRow } from "./store.js";

export type Stretch = Pick<PartRow, "start" | "length" | "sha256">;
export type ArchiveName = Pick<BackupRow, "environment" | "filename">;
export type Count = (bytes: number) => Promise<void>;

export type Target = ArchiveName & { readonly id: string };

/** Left free on the disk, which the database may share. */
export const SPARE_BYTES = 64 * MIB;
const SPACE_CHECK_INTERVAL = 4 * MIB;
/** Stored as it is, so that its length does not depend on the version of zlib. */
export const LAST_MEMBER = gzipSync(END_OF_TAR, { level: 0 });

export function archivePath(
  settings: { dataDir: string; backupDir: string | undefined },
  { environment, filename }: ArchiveName,
): string {
  return join(settings.backupDir ?? join(settings.dataDir, "backups"), environment, filename);
}

const partialOf = (path: string): string => `${path}.partial`;
const spoolOf = (path: string): string => `${path}.spool`;

export async function removeArchive(path: string): Promise<void> {
  for (const each of [partialOf(path), spoolOf(path), path])
    await rm(each).catch(ignoring("ENOENT", "ENOTDIR"));
}

export interface ArchiveWriter {
  /** A file beside the archive, for what must be whole before it can go in. It is emptied for each part. */
  readonly spool: FileHandle;
  /** Adds a part. One that fails leaves nothing. */
  append(tar: AsyncIterable<Buffer>): Promise<Stretch>;
}

/** The archive gets its name only once it is whole and on the disk. Resolves to its size. */
export async function writeArchive(
  path: string,
  fill: (writer: ArchiveWriter) => Promise<void>,
): Promise<number> {
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await removeArchive(path);
  const file = await open(partialOf(path), "ax", 0o600);
  let spool: FileHandle | undefined;
  let size = 0;
  let checkSpaceAt = 0;

  async function write(chunk: Buffer): Promise<void> {
    if (size >= checkSpaceAt) {
      const { bavail, bsize } = await statfs(dirname(path));
      if (bavail * bsize < SPARE_BYTES)
        throw new ApiError("UNAVAILABLE", "The server's disk has no room for this");
      checkSpaceAt = size + SPACE_CHECK_INTERVAL;
    }
    await file.appendFile(chunk);
    size += chunk.length;
  }

  async function append(tar: AsyncIterable<Buffer>): Promise<Stretch> {
    const [start, hash] = [size, createHash("sha256")];
    try {
      await spool?.truncate();
      for await (const chunk of gzip(tar)) {
        hash.update(chunk);
        await write(chunk);
      }
    } catch (error) {
      await file.truncate(start);
      size = start;
      throw error;
    }
    return { start, length: size - start, sha256: hash.digest("hex") };
  }

  try {
    spool = await open(spoolOf(path), "ax+", 0o600);
    await rm(spoolOf(path));
    await fill({ spool, append });
    await write(LAST_MEMBER);
    await file.sync();
  } finally {
    await Promise.all([file.close(), spool?.close()]);
  }
  await rename(partialOf(path), path);
  await inFolder(dirname(path), syncFolder);
  return size;
}

async function* bytesOf(path: string, { start, length }: Stretch, count?: Count): AsyncGenerator<Buffer> {
  for await (const chunk of createReadStream(path, { start, end: start + length - 1 })) {
    await count?.(chunk.length);
    yield chunk;
  }
}

/** The checksum is the database's, so an archive cannot vouch for itself. */
export async function verifyPart(path: string, part: PartRow, count: Count): Promise<void> {
  if (!(await statOf(path))) throw new ApiError("CONFLICT", "The archive is no longer on the server's disk");
  const hash = createHash("sha256");
  for await (const chunk of bytesOf(path, part, count)) hash.update(chunk);
  if (hash.digest("hex") !== part.sha256) throw damaged(`the checksum of ${part.domain_name} does not match`);
}

/** A part's tar entries, as bytes. An error of either stream comes out of the one returned. */
export function inflatePart(path: string, part: Stretch, count?: Count): AsyncIterable<Buffer> {
  return pipe(bytesOf(path, part, count), createGunzip({ chunkSize: CHUNK_BYTES }), () => {});
}
