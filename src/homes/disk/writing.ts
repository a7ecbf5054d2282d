import { constants } from "node:fs";
import { mkdir, rename } from "node:fs/promises";
import { posix } from "node:path";
import { ApiError, invalidField } from "../../contract/api-error.js";
import { inHome, type Place } from "./confine.js";
import { childPath, type Entry, entryAt, findMovable } from "./entries.js";
import { FOLDER_MODE, ignoring, openFile, setMode, statOf } from "./folder.js";
import { openBudget, type Quota } from "./quota.js";
import { pathTaken } from "./refusals.js";
import { type Bytes, DRAFTS, locateFile, publish, staging, withNewFile, writeChunks } from "./staging.js";
import { bytesOf, walk } from "./tree.js";

export interface FileWrite {
  readonly path: string;
  /** The request's field that gave the path. */
  readonly field: string;
  /** The length of the stream. */
  readonly size: number;
  readonly overwrite: boolean;
  readonly quota: Quota;
}

export interface ChunkWrite extends FileWrite {
  readonly uploadId: string;
  readonly offset: number;
  readonly isFirst: boolean;
  readonly isLast: boolean;
}

export const newInodes = (place: Place): number => (place.stats ? 0 : 1 + place.missingFolders);

export function write(root: string, request: FileWrite, bytes: Bytes): Promise<Entry & { isNew: boolean }> {
  return inHome(root, async (home) => {
    const place = await locateFile(home, request.path, request.overwrite, request.field);
    const growth = { bytes: request.size - bytesOf(place.stats), inodes: newInodes(place) };
    // An edit that adds nothing needs no measuring.
    if (growth.bytes > 0 || growth.inodes > 0) (await openBudget(home.top, request.quota))(growth);
    const entry = await staging(home, (staged) =>
      withNewFile(staged, async (handle) => {
        if ((await writeChunks(handle, bytes)) !== request.size)
          throw new ApiError("MALFORMED_REQUEST", "The content ended before its stated length");
        return publish(handle, staged, place);
      }),
    );
    return { ...entry, isNew: !place.stats };
  });
}

/** Adds to an upload's draft, and with the last chunk returns the file. */
export function writeChunk(root: string, request: ChunkWrite, bytes: Bytes): Promise<Entry | undefined> {
  const { uploadId, offset, isFirst, isLast } = request;
  return inHome(root, async (home) => {
    const place = await locateFile(home, request.path, request.overwrite, request.field);
    const draft = (await home.reserved(DRAFTS)).at(uploadId);
    const stats = await statOf(draft);
    if (!stats && !isFirst) throw new ApiError("NOT_FOUND", `No unfinished upload has the id ${uploadId}`);
    const received = bytesOf(stats);
    if (offset > received)
      throw new ApiError("CONFLICT", `offset must be ${received}, the bytes received so far`, {
        field: "offset",
      });
    const charge = await openBudget(home.top, request.quota);
    charge({
      bytes: offset + request.size - received - (isLast ? bytesOf(place.stats) : 0),
      inodes: (stats ? 0 : 1) + (isLast ? newInodes(place) - 1 : 0),
    });

    const [handle] = await openFile(draft, constants.O_WRONLY | constants.O_CREAT);
    try {
      await handle.truncate(offset);
      await writeChunks(handle, bytes, offset);
      return isLast ? await publish(handle, draft, place) : undefined;
    } finally {
      await handle.close();
    }
  });
}

export function makeFolder(
  root: string,
  path: string,
  options: { quota: Quota; mayExist: boolean },
): Promise<Entry> {
  return inHome(root, async (home) => {
    const place = await home.locate(path);
    if (place.stats && !(options.mayExist && place.stats.isDirectory())) throw pathTaken(path);
    if (!place.stats) (await openBudget(home.top, options.quota))({ inodes: newInodes(place) });
    const { location } = await place.reach();
    if (!place.stats) await mkdir(location, FOLDER_MODE);
    return entryAt(place.path, location);
  });
}

export function renameEntry(root: string, path: string, newName: string): Promise<Entry> {
  return inHome(root, async (home) => {
    const source = await findMovable(home, path, "path");
    const target = await home.locate(childPath(posix.dirname(source.path), newName), { follow: false });
    // Where letter case is ignored, a change of case finds the file itself.
    const isItself =
      target.stats?.ino === source.stats.ino && target.path.toLowerCase() === source.path.toLowerCase();
    if (target.stats && !isItself) throw pathTaken(target.path);
    const { location } = await target.reach();
    await rename(source.location, location);
    return entryAt(target.path, location);
  });
}

export function setPermissions(
  root: string,
  path: string,
  mode: number,
  { recursive = false } = {},
): Promise<Entry> {
  return inHome(root, async (home) => {
    const found = await home.find(path);
    if (found.path === "") throw invalidField("path", "must not be the home itself");
    // Otherwise its content could not be measured, and would be outside the quota.
    if (found.stats.isDirectory() && (mode & 0o500) !== 0o500)
      throw invalidField("permissions", "must let a folder's owner read and enter it: start with 5 or 7");
    await setMode(found.location, mode);
    for await (const { location, stats } of recursive && found.stats.isDirectory()
      ? walk(found.location)
      : []) {
      if (!stats.isSymbolicLink()) await setMode(location, mode).catch(ignoring("ENOENT"));
    }
    return entryAt(found.path, found.location);
  });
}
