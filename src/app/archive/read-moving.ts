// A file that is renamed during a walk can be missed under both names. So the walk is repeated, and takes only
// what it has not had, until one finds nothing new. A folder's entry then appears more than once.
import type { Stats } from "node:fs";
import { realpath, stat } from "node:fs/promises";
import { ignoring, type Location, openFolder, statOf } from "../../homes/disk/folder.js";
import { childrenOf } from "../../homes/disk/tree.js";
import { type Entry, type RawPath, toRaw } from "../../homes/tar/entry.js";
import type { Moving, StoredFolder } from "../../host/back-end/share.js";
import { describe, type Reading, readOne, readTree } from "./read-files.js";

/** New mail can keep every walk busy. */
const MAX_WALKS = 20;

async function* readUntilSettled(
  top: Location,
  topPath: RawPath,
  topStats: Stats,
  { identify }: Moving,
  reading: Reading,
): AsyncGenerator<Entry> {
  const taken = new Set<string>();
  let missed = 0;

  async function* walk(location: Location, path: RawPath, stats: Stats): AsyncGenerator<Entry> {
    const folder = await openFolder(location).catch(ignoring("ENOENT"));
    if (!folder) return void missed++;
    try {
      yield describe("folder", path, stats);
      for (const name of await folder.names()) {
        const childPath = `${path}/${toRaw(name)}`;
        const identity = identify(childPath.slice(topPath.length + 1));
        if (identity === undefined || taken.has(identity)) continue;
        const found = await statOf(folder.at(name));
        if (!found) missed++;
        else if (found.isDirectory()) yield* walk(folder.at(name), childPath, found);
        else {
          try {
            yield* readOne(folder.at(name), childPath, found, reading);
            taken.add(identity);
          } catch (error) {
            ignoring("ENOENT")(error);
            missed++;
          }
        }
      }
    } finally {
      await folder.close();
    }
  }

  for (let walks = 0; walks < MAX_WALKS; walks++) {
    const before = taken.size;
    missed = 0;
    yield* walk(top, topPath, topStats);
    if (walks > 0 && taken.size === before && missed === 0) return;
    if (!(await statOf(top))) return;
  }
  if (missed > 0) reading.warn(topPath, "kept changing, and may lack a file that was being moved");
}

export async function* readStored(
  { name, path, moving }: StoredFolder,
  reading: Reading,
): AsyncGenerator<Entry> {
  if (!moving) return yield* readTree(path, name, reading);
  const [location, stats] = [await realpath(path), await stat(path)];
  if (moving.within === "folder") return yield* readUntilSettled(location, name, stats, moving, reading);
  const folder = await openFolder(location);
  try {
    yield describe("folder", name, stats);
    for await (const child of childrenOf(folder)) {
      const childPath = `${name}/${toRaw(child.name)}`;
      if (child.name === "lost+found") continue;
      if (child.stats.isDirectory())
        yield* readUntilSettled(child.location, childPath, child.stats, moving, reading);
      else reading.warn(childPath, "is not a folder, and is left out");
    }
  } finally {
    await folder.close();
  }
}
