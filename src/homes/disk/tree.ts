import { randomUUID } from "node:crypto";
import type { Stats } from "node:fs";
import { rename, rmdir, unlink } from "node:fs/promises";
import { ApiError } from "../../contract/api-error.js";
import { MAX_DEPTH } from "./confine.js";
import {
  type Folder,
  ignoring,
  inFolder,
  type Location,
  type Name,
  openFolder,
  setMode,
  statOf,
} from "./folder.js";

const STATS_AT_ONCE = 64;

export interface Child {
  readonly name: Name;
  readonly location: Location;
  readonly stats: Stats;
}

/** By name, less those that vanish meanwhile. */
export async function* childrenOf(folder: Folder): AsyncGenerator<Child> {
  const names = await folder.names();
  for (let start = 0; start < names.length; start += STATS_AT_ONCE) {
    const batch = names.slice(start, start + STATS_AT_ONCE);
    const found = await Promise.all(batch.map((name) => statOf(folder.at(name))));
    for (const [index, name] of batch.entries()) {
      const stats = found[index];
      if (stats) yield { name, location: folder.at(name), stats };
    }
  }
}

export interface Visit extends Child {
  /** The names that lead to it from where the walk began, its own included. */
  readonly names: readonly Name[];
}

export interface WalkOptions {
  /** Passes over folders that are unreadable, or that change meanwhile, instead of failing. */
  readonly lenient?: boolean;
}

/** All that is beneath a folder, parents first. It follows no link. A location is good until the next step. */
export async function* walk(
  location: Location,
  options: WalkOptions = {},
  above: readonly Name[] = [],
): AsyncGenerator<Visit> {
  if (above.length > 2 * MAX_DEPTH)
    throw new ApiError("CONFLICT", `Folders are nested over ${2 * MAX_DEPTH} levels deep; delete them first`);
  let folder: Folder | undefined;
  try {
    folder = await openFolder(location);
    for await (const child of childrenOf(folder)) {
      const names = [...above, child.name];
      yield { ...child, names };
      if (child.stats.isDirectory()) yield* walk(child.location, options, names);
    }
  } catch (error) {
    if (!options.lenient) throw error;
    ignoring("EACCES", "ENOENT", "ENOTDIR", "ELOOP")(error);
  } finally {
    await folder?.close();
  }
}

export interface Usage {
  /** The sum of the files' lengths. */
  readonly bytes: number;
  /** Files, folders and links. */
  readonly inodes: number;
}

export const bytesOf = (stats: Stats | undefined): number => (stats?.isFile() ? stats.size : 0);

/** What is at a location and beneath it, itself included. */
export async function measure(location: Location): Promise<Usage> {
  const stats = await statOf(location);
  const usage = { bytes: bytesOf(stats), inodes: stats ? 1 : 0 };
  if (!stats?.isDirectory()) return usage;
  for await (const visit of walk(location, { lenient: true })) {
    usage.bytes += bytesOf(visit.stats);
    usage.inodes++;
  }
  return usage;
}

/** Removes what is at a location, however deep or read-only. It follows no link. */
export async function removeTree(location: Location, top?: Folder, depth = 0): Promise<void> {
  const stats = await statOf(location);
  if (!stats) return;
  if (!stats.isDirectory()) return unlink(location).catch(ignoring("ENOENT"));
  if ((stats.mode & 0o700) !== 0o700) await setMode(location, 0o700);
  // What lies too deep is moved to the top, and is met again there.
  if (top && depth > MAX_DEPTH) return rename(location, top.at(randomUUID()));
  await inFolder(location, async (folder) => {
    for (let names = await folder.names(); names.length > 0; names = top ? [] : await folder.names()) {
      for (const name of names) await removeTree(folder.at(name), top ?? folder, depth + 1);
    }
  });
  await rmdir(location);
}
