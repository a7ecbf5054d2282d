import type { FileHandle } from "node:fs/promises";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { ApiError, quote } from "../../contract/api-error.js";
import { MIB } from "../../contract/limits.js";
import { chunksOf } from "../../core/file-chunks.js";
import { CHUNK_BYTES, type Entry, fromRaw } from "../../homes/tar/entry.js";
import { readAnyTar } from "../../homes/tar/read-tar.js";
import { codeOf, messageOf } from "../../support/errors.js";
import type { Count } from "../backups/archive-file.js";

export interface Source {
  readonly file: FileHandle;
  readonly size: number;
  readonly maxUnpackedBytes: number;
  /** Hears of the compressed bytes as they are read. */
  readonly count: Count;
}

const MAX_PATH_BYTES = 64 * 1024;
/** The years 1901 to 2446, in microseconds, which is what ext4 keeps. */
const TIMES = { min: -(2 ** 31) * 1e6, max: 15e15 };

export const invalidArchive = (problem: string): ApiError => new ApiError("INVALID_ARCHIVE", problem);

const damaged = (problem: string): ApiError => invalidArchive(`The archive is damaged: ${problem}`);

export const badEntry = ({ path }: Pick<Entry, "path">, problem: string): ApiError =>
  invalidArchive(`The archive's entry ${quote(fromRaw(path))} ${problem}`);

const tooLarge = ({ maxUnpackedBytes }: Source): ApiError =>
  invalidArchive(
    `The archive unpacks to over ${Math.floor(maxUnpackedBytes / MIB)} MiB; if that is to be expected, raise max_unpacked_mb`,
  );

async function* inflate(source: Source): AsyncGenerator<Buffer> {
  async function* counted(): AsyncGenerator<Buffer> {
    for await (const chunk of chunksOf(source.file, source.size)) {
      await source.count(chunk.length);
      yield chunk;
    }
  }
  let unpacked = 0;
  try {
    for await (const chunk of pipeline(counted(), createGunzip({ chunkSize: CHUNK_BYTES }), () => {})) {
      unpacked += chunk.length;
      if (unpacked > source.maxUnpackedBytes) throw tooLarge(source);
      yield chunk;
    }
  } catch (error) {
    if (codeOf(error) === "Z_BUF_ERROR") throw damaged("it is cut short");
    throw codeOf(error)?.startsWith("Z_") ? damaged(`it is not sound gzip (${messageOf(error)})`) : error;
  }
}

/** An archive from anywhere, as entries with plain relative paths and nothing that a backup would not have. */
export async function* foreignEntries(source: Source): AsyncGenerator<Entry> {
  for await (const entry of readAnyTar(inflate(source), damaged)) {
    const { type, mode, modified, target, size, content } = entry;
    const path = type === "folder" ? entry.path.replace(/\/$/, "") : entry.path;
    if (type === "hard link") throw badEntry(entry, "is a hard link");
    if (path.length > MAX_PATH_BYTES || /\0|(^|\/)\.{0,2}(\/|$)/.test(path))
      throw badEntry(entry, "has no plain relative path");
    if (target?.includes("\0") || modified < TIMES.min || modified > TIMES.max)
      throw badEntry(entry, "has a malformed header");
    if (size > source.maxUnpackedBytes) throw tooLarge(source);
    yield { type, path, mode: mode & 0o7777, modified, target, size, content };
  }
}
