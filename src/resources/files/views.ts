import { posix } from "node:path";
import type { FileEntry, ListFilesRequest, TrashItem } from "../../../gen/records.js";
import type { Entry } from "../../homes/disk/entries.js";
import type { Trashed } from "../../homes/disk/trash.js";
import type { HomeOwner } from "../../homes/homes.js";
import { absolutePath } from "./paths.js";

const UNITS = ["B", "KB", "MB", "GB", "TB"];
/** A program can give its files any time, and a reply's must be in the years 1970 to 9999. */
const LATEST_TIME = Date.UTC(9999, 11, 31);

export function formatSize(bytes: number): string {
  let [amount, unit] = [bytes, 0];
  for (; amount >= 1023.95 && unit < UNITS.length - 1; unit++) amount /= 1024;
  return `${unit === 0 ? amount : amount.toFixed(1)} ${UNITS[unit]}`;
}

export function showEntry(owner: HomeOwner, entry: Entry): FileEntry {
  const path = absolutePath(owner, entry.path);
  const modified = new Date(Math.min(Math.max(entry.modifiedAt, 0), LATEST_TIME));
  return {
    name: posix.basename(path),
    path,
    type: entry.isFolder ? "folder" : "file",
    size: entry.size,
    size_formatted: formatSize(entry.size),
    extension: entry.isFolder ? "" : posix.extname(path).slice(1).toLowerCase(),
    modified_at: modified,
    modified_str: modified.toISOString().slice(0, 19).replace("T", " "),
    permissions_octal: entry.mode.toString(8).padStart(4, "0"),
    is_link: entry.isLink,
  };
}

/** `entries` are by name, which also settles ties. */
export function sortEntries(entries: Entry[], { sort_by, sort_order }: ListFilesRequest): Entry[] {
  if (sort_by === "size") entries.sort((a, b) => a.size - b.size);
  if (sort_by === "modified") entries.sort((a, b) => a.modifiedAt - b.modifiedAt);
  if (sort_order === "desc") entries.reverse();
  return entries.sort((a, b) => Number(b.isFolder) - Number(a.isFolder));
}

export function showTrashed(owner: HomeOwner, { id, path, isFolder, size, trashedAt }: Trashed): TrashItem {
  return {
    id,
    user_id: owner.id,
    name: posix.basename(path),
    original_path: absolutePath(owner, path),
    type: isFolder ? "folder" : "file",
    size,
    size_formatted: formatSize(size),
    created_at: new Date(trashedAt),
  };
}
