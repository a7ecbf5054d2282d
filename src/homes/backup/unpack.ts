import { constants } from "node:fs";
import { type FileHandle, lutimes, mkdir, open, symlink } from "node:fs/promises";
import {
  type Folder,
  type Location,
  openFolder,
  PERMISSION_BITS,
  setMode,
  syncFolder,
} from "../disk/folder.js";
import type { Charge } from "../disk/quota.js";
import { type Entry, rawBytes } from "../tar/entry.js";
import { damaged } from "../tar/read-tar.js";

const NEW_FILE = constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL;
/** Files are flushed several at a time, which lets the disk commit them together. */
const FLUSHES_AT_ONCE = 32;
/** Setgid and sticky are harmless on a folder. On a file, setuid or setgid would lend out its new owner. */
const FOLDER_BITS = 0o3777;

interface OpenFolder {
  readonly entry: Entry;
  readonly location: Location;
  readonly folder: Folder;
}

/** As text, since Node reads a negative number as "now". The half keeps rounding from losing a microsecond. */
const secondsOf = ({ modified }: Entry): string => String((modified + (modified < 0 ? -0.5 : 0.5)) / 1e6);

const setTime = (location: Location, entry: Entry): Promise<void> =>
  lutimes(location, secondsOf(entry), secondsOf(entry));

async function finishFile(file: FileHandle, entry: Entry): Promise<void> {
  try {
    await file.chmod(entry.mode & PERMISSION_BITS);
    await file.utimes(secondsOf(entry), secondsOf(entry));
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Last, since filling a folder changes its time, and its mode may forbid that. */
async function finishFolder({ entry, location, folder }: OpenFolder): Promise<void> {
  await syncFolder(folder).finally(folder.close);
  await setTime(location, entry);
  await setMode(location, entry.mode & FOLDER_BITS);
}

/**
 * Writes entries into an empty folder, and flushes them to the disk. An entry goes only into a folder
 * that an earlier one made and that is still open, so none can pass through a link.
 */
export async function unpack(top: Folder, entries: AsyncIterable<Entry>, charge: Charge): Promise<void> {
  const trail: OpenFolder[] = [];
  const flushes: Promise<void>[] = [];
  const leave = (): Promise<void> => finishFolder(trail.pop() as OpenFolder);

  async function writeFile(location: Location, entry: Entry): Promise<void> {
    const file = await open(location, NEW_FILE, 0o600);
    try {
      for await (const chunk of entry.content) await file.writeFile(chunk);
    } catch (error) {
      await file.close();
      throw error;
    }
    const flush = finishFile(file, entry);
    // Its error is thrown where it is awaited.
    flush.catch(() => {});
    if (flushes.push(flush) > FLUSHES_AT_ONCE) await flushes.shift();
  }

  try {
    for await (const entry of entries) {
      const names = entry.path.split("/");
      const name = names.pop() as string;
      while (trail.length > names.length) await leave();
      const parent = trail.at(-1);
      if ((parent?.entry.path ?? "") !== names.join("/")) throw damaged("an entry is outside its folder");
      const location = (parent?.folder ?? top).at(rawBytes(name));

      charge({ bytes: entry.size, inodes: 1 });
      if (entry.type === "file") {
        await writeFile(location, entry);
      } else if (entry.type === "link") {
        await symlink(rawBytes(entry.target as string), location);
        await setTime(location, entry);
      } else {
        await mkdir(location, 0o700);
        trail.push({ entry, location, folder: await openFolder(location) });
      }
    }
    while (trail.length > 0) await leave();
    await Promise.all(flushes);
    await syncFolder(top);
  } finally {
    await Promise.allSettled([...flushes, ...trail.map(({ folder }) => folder.close())]);
  }
}
