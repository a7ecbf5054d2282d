import type { Stats } from "node:fs";
import { access, constants, lstat } from "node:fs/promises";
import { invalidField } from "../../contract/api-error.js";
import type { Existing, OpenHome } from "./confine.js";
import type { Location } from "./folder.js";
import { shown } from "./refusals.js";
import { bytesOf } from "./tree.js";

/** A file, folder or link, as plain JSON. */
export interface Entry {
  /** Relative to the home. */
  readonly path: string;
  readonly isFolder: boolean;
  readonly isLink: boolean;
  readonly size: number;
  readonly mode: number;
  readonly modifiedAt: number;
}

export function toEntry(path: string, stats: Stats): Entry {
  return {
    path,
    isFolder: stats.isDirectory(),
    isLink: stats.isSymbolicLink(),
    size: bytesOf(stats),
    mode: stats.mode & 0o7777,
    modifiedAt: stats.mtimeMs,
  };
}

export const entryAt = async (path: string, location: Location): Promise<Entry> =>
  toEntry(path, await lstat(location));

export const childPath = (folder: string, name: string): string => (folder ? `${folder}/${name}` : name);

export function assertFile(path: string, stats: Stats, field: string): void {
  if (stats.isFile()) return;
  const kind = stats.isDirectory() ? "a folder" : "a pipe, socket or device";
  throw invalidField(field, `must be a file, and ${shown(path)} is ${kind}`);
}

export async function findFile(home: OpenHome, path: string, field: string): Promise<Existing> {
  const file = await home.find(path);
  assertFile(path, file.stats, field);
  return file;
}

/** Finds what is to be moved or deleted: a link stands for itself. */
export async function findMovable(home: OpenHome, path: string, field: string): Promise<Existing> {
  const found = await home.find(path, { follow: false });
  if (found.path === "") throw invalidField(field, "must not be the home itself");
  // Asked now, so that one path of many is not refused after the others have gone.
  await access((await found.reach()).folder.at("."), constants.W_OK);
  if (found.stats.isDirectory()) await access(found.location, constants.W_OK);
  return found;
}
