import { randomUUID } from "node:crypto";
import { constants } from "node:fs";
import { type FileHandle, rename } from "node:fs/promises";
import { DAY } from "../../support/time.js";
import { inHome, makeHome, type OpenHome, type Place } from "./confine.js";
import { assertFile, type Entry, entryAt } from "./entries.js";
import { FILE_MODE, type Location, openFile, PERMISSION_BITS, syncFolder } from "./folder.js";
import { pathTaken } from "./refusals.js";
import { childrenOf, removeTree } from "./tree.js";

/** What a write builds before it is renamed into place. None of it outlives the home's lock. */
const WRITING = "writing";
/** Uploads that wait for their next chunk. */
export const DRAFTS = "drafts";

export type Bytes = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** Makes the home if need be, and clears what a crash or an abandoned upload left. Needs the home's lock. */
export async function prepare(root: string, now: number): Promise<void> {
  await makeHome(root);
  await inHome(root, async (home) => {
    for await (const { location } of childrenOf(await home.reserved(WRITING))) await removeTree(location);
    for await (const { location, stats } of childrenOf(await home.reserved(DRAFTS))) {
      if (stats.mtimeMs < now - DAY) await removeTree(location);
    }
  });
}

/** Gives `work` a free location on the home's file system, and removes whatever it leaves there. */
export async function staging<Result>(
  home: OpenHome,
  work: (staged: Location) => Promise<Result>,
): Promise<Result> {
  const staged = (await home.reserved(WRITING)).at(randomUUID());
  try {
    return await work(staged);
  } finally {
    await removeTree(staged);
  }
}

export async function writeChunks(handle: FileHandle, bytes: Bytes, start = 0): Promise<number> {
  let position = start;
  for await (const chunk of bytes) {
    for (let done = 0; done < chunk.length; ) {
      const { bytesWritten } = await handle.write(chunk, done, chunk.length - done, position);
      done += bytesWritten;
      position += bytesWritten;
    }
  }
  return position;
}

export async function withNewFile<Result>(
  location: Location,
  work: (handle: FileHandle) => Promise<Result>,
): Promise<Result> {
  const [handle] = await openFile(location, constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL);
  return work(handle).finally(() => handle.close());
}

/** Where a file is about to be written. A link there is followed, while it stays in the home. */
export async function locateFile(
  home: OpenHome,
  path: string,
  overwrite: boolean,
  field: string,
): Promise<Place> {
  const place = await home.locate(path);
  if (place.stats && !overwrite) throw pathTaken(path);
  if (place.stats) assertFile(path, place.stats, field);
  return place;
}

/** Renames a staged file into place, durably: readers and a crash find the old content or the new. */
export async function publish(handle: FileHandle, staged: Location, place: Place): Promise<Entry> {
  await handle.chmod((place.stats?.mode ?? FILE_MODE) & PERMISSION_BITS);
  await handle.sync();
  const { folder, location } = await place.reach();
  await rename(staged, location);
  await syncFolder(folder);
  return entryAt(place.path, location);
}
