import type { Stats } from "node:fs";
import { type FileHandle, readlink, realpath, stat } from "node:fs/promises";
import { ApiError } from "../../contract/api-error.js";
import { MAX_DEPTH } from "../../homes/disk/confine.js";
import { type Location, openFile, openFolder } from "../../homes/disk/folder.js";
import { childrenOf } from "../../homes/disk/tree.js";
import { CHUNK_BYTES, type Entry, type RawPath, toRaw } from "../../homes/tar/entry.js";
import { codeOf } from "../../support/errors.js";

export interface Reading {
  skips(path: RawPath): boolean;
  /** What no backup may lack. Only the operator can have made it a link, such as to homes on another disk. */
  isVital(path: RawPath): boolean;
  warn(path: RawPath, problem: string): void;
}

const REPLACED = ["ELOOP", "ENOTDIR", "EINVAL", "ENXIO"];

export function describe(type: Entry["type"], path: RawPath, stats: Stats): Entry {
  const { uid, gid, mode, mtimeMs } = stats;
  const modified = Math.round(mtimeMs * 1000);
  return { type, path, owner: { uid, gid }, mode: mode & 0o7777, modified, size: 0, content: [] };
}

/** Exactly `size` bytes, as the entry's header has promised. */
async function* contentOf(handle: FileHandle, size: number, onShrunk: () => void): AsyncGenerator<Buffer> {
  let hasEnded = false;
  for (let left = size; left > 0; ) {
    const chunk = Buffer.alloc(Math.min(left, 4 * CHUNK_BYTES));
    const bytesRead: number = hasEnded ? 0 : (await handle.read(chunk)).bytesRead;
    if (bytesRead === 0 && !hasEnded) onShrunk();
    hasEnded = bytesRead === 0;
    left -= bytesRead || chunk.length;
    yield chunk.subarray(0, bytesRead || chunk.length);
  }
}

export async function* readOne(
  location: Location,
  path: RawPath,
  stats: Stats,
  reading: Reading,
): AsyncGenerator<Entry> {
  if (stats.isSymbolicLink()) {
    yield { ...describe("link", path, stats), target: toRaw(await readlink(location, "buffer")) };
  } else if (stats.isFile()) {
    const [handle, opened] = await openFile(location);
    const onShrunk = (): void => reading.warn(path, "shrank while it was read, and ends in zeros");
    try {
      yield {
        ...describe("file", path, opened),
        size: opened.size,
        content: contentOf(handle, opened.size, onShrunk),
      };
    } finally {
      await handle.close();
    }
  } else if (stats.isDirectory()) {
    if (path.split("/").length > 2 * MAX_DEPTH)
      return reading.warn(path, "is nested too deep, and is left out");
    const folder = await openFolder(location);
    try {
      yield describe("folder", path, stats);
      for await (const child of childrenOf(folder)) {
        yield* readChild(child.location, `${path}/${toRaw(child.name)}`, child.stats, reading);
      }
    } finally {
      await folder.close();
    }
  }
}

/** Nothing that a tenant does in its home may stop the backup of everyone else's. */
async function* readChild(
  location: Location,
  path: RawPath,
  stats: Stats,
  reading: Reading,
): AsyncGenerator<Entry> {
  if (reading.skips(path)) return;
  if (reading.isVital(path)) return yield* readTree(location, path, reading);
  try {
    yield* readOne(location, path, stats, reading);
  } catch (error) {
    const code = codeOf(error) ?? "";
    if (code === "EACCES") reading.warn(path, "cannot be read, and is left out");
    else if (error instanceof ApiError || REPLACED.includes(code))
      reading.warn(path, "was replaced meanwhile, and is left out");
    else if (code !== "ENOENT") throw error;
  }
}

/** A folder and all beneath it, parents first. No link in a home is followed, even one swapped in meanwhile. */
export async function* readTree(location: Location, path: RawPath, reading: Reading): AsyncGenerator<Entry> {
  yield* readOne(await realpath(location), path, await stat(location), reading);
}
