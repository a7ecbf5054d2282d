import { randomUUID } from "node:crypto";
import { rename } from "node:fs/promises";
import { ApiError } from "../../contract/api-error.js";
import { UUID } from "../../contract/read-string.js";
import { type Existing, inHome, isWithin, type OpenHome } from "./confine.js";
import { type Entry, entryAt, findMovable } from "./entries.js";
import { type Folder, openFile, statOf } from "./folder.js";
import { TRASH_NOTES } from "./quota.js";
import { readWhole } from "./reading.js";
import { pathTaken } from "./refusals.js";
import { staging, withNewFile } from "./staging.js";
import { type Child, childrenOf, measure, removeTree } from "./tree.js";

const TRASH = "trash";
const MAX_NOTE_BYTES = 256 * 1024;

interface Note {
  readonly path: string;
  readonly size: number;
  readonly trashedAt: number;
}

export interface Trashed extends Note {
  readonly id: string;
  readonly isFolder: boolean;
}

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;

/** The tenant's programs can write notes. An item with a bad one is restored to the home, under its id. */
async function readNote(notes: Folder, id: string, { stats }: Pick<Child, "stats">): Promise<Note> {
  try {
    const [handle, { size: length }] = await openFile(notes.at(id));
    const text = await readWhole(handle, Math.min(length, MAX_NOTE_BYTES)).finally(() => handle.close());
    const { path, size, trashedAt } = JSON.parse(text.toString());
    const isSound = path.isWellFormed() && !path.includes("\0") && isCount(size) && isCount(trashedAt);
    if (isSound && new Date(trashedAt).getUTCFullYear() <= 9999) return { path, size, trashedAt };
  } catch {
    // The same as a note that is not sound.
  }
  return { path: id, size: stats.size, trashedAt: Math.floor(stats.ctimeMs) };
}

/** Checks every path before any is touched. One inside another goes with it. */
async function findAll(home: OpenHome, paths: readonly string[]): Promise<Existing[]> {
  const byPath = new Map<string, Existing>();
  for (const path of paths) {
    const found = await findMovable(home, path, "paths");
    byPath.set(found.path, found);
  }
  const all = [...byPath.values()];
  return all.filter((each) => !all.some((other) => other !== each && isWithin(each.path, other.path)));
}

export function removeForGood(root: string, paths: readonly string[]): Promise<string[]> {
  return inHome(root, async (home) => {
    const all = await findAll(home, paths);
    // Out of sight first, so that a crash leaves no half of a folder.
    for (const { location } of all) await staging(home, (staged) => rename(location, staged));
    return all.map(({ path }) => path);
  });
}

export function moveToTrash(root: string, paths: readonly string[], now: number): Promise<Trashed[]> {
  return inHome(root, async (home) => {
    const all = await findAll(home, paths);
    const [trash, notes] = [await home.reserved(TRASH), await home.reserved(TRASH_NOTES)];
    const trashed: Trashed[] = [];
    for (const { path, location, stats } of all) {
      const id = randomUUID();
      const note: Note = { path, size: (await measure(location)).bytes, trashedAt: now };
      await withNewFile(notes.at(id), (handle) => handle.writeFile(JSON.stringify(note)));
      await rename(location, trash.at(id));
      trashed.push({ ...note, id, isFolder: stats.isDirectory() });
    }
    return trashed;
  });
}

export async function listTrash(root: string): Promise<Trashed[]> {
  if (!(await statOf(root))) return [];
  return inHome(root, async (home) => {
    const notes = await home.reserved(TRASH_NOTES);
    const items: Trashed[] = [];
    for await (const child of childrenOf(await home.reserved(TRASH))) {
      const id = child.name.toString();
      if (UUID.test(id))
        items.push({ ...(await readNote(notes, id, child)), id, isFolder: child.stats.isDirectory() });
    }
    return items.sort((a, b) => b.trashedAt - a.trashedAt);
  });
}

async function findItem(
  home: OpenHome,
  id: string,
): Promise<{ trash: Folder; notes: Folder; item: Trashed }> {
  const [trash, notes] = [await home.reserved(TRASH), await home.reserved(TRASH_NOTES)];
  const stats = await statOf(trash.at(id));
  if (!stats) throw new ApiError("NOT_FOUND", `No item in the trash has the id ${id}`);
  return {
    trash,
    notes,
    item: { ...(await readNote(notes, id, { stats })), id, isFolder: stats.isDirectory() },
  };
}

export function removeFromTrash(root: string, id: string): Promise<Trashed> {
  return inHome(root, async (home) => {
    const { trash, notes, item } = await findItem(home, id);
    await staging(home, (staged) => rename(trash.at(id), staged));
    await removeTree(notes.at(id));
    return item;
  });
}

export function restoreFromTrash(root: string, id: string): Promise<Entry> {
  return inHome(root, async (home) => {
    const { trash, notes, item } = await findItem(home, id);
    const place = await home.locate(item.path, { follow: false });
    if (place.stats) throw pathTaken(place.path);
    const { location } = await place.reach();
    await rename(trash.at(id), location);
    await removeTree(notes.at(id));
    return entryAt(place.path, location);
  });
}

/** Returns how many items there were. */
export function emptyTrash(root: string): Promise<number> {
  return inHome(root, async (home) => {
    const [trash, notes] = [await home.reserved(TRASH), await home.reserved(TRASH_NOTES)];
    const items = await trash.names();
    for (const name of items) await staging(home, (staged) => rename(trash.at(name), staged));
    for (const name of await notes.names()) await removeTree(notes.at(name));
    return items.length;
  });
}
