import type { Stats } from "node:fs";
import { access, constants, lstat, rename, rmdir } from "node:fs/promises";
import { ApiError } from "../../contract/api-error.js";
import { spell } from "../../support/file-names.js";
import type { OpenHome, Place } from "./confine.js";
import { childPath, type Entry, entryAt } from "./entries.js";
import { type Folder, inFolder, type Location, type Name, statOf } from "./folder.js";
import { pathTaken, shown } from "./refusals.js";

function eachPair(
  from: Location,
  to: Location,
  step: (from: Location, to: Location, name: Name, target: Folder) => Promise<void>,
): Promise<void> {
  return inFolder(from, (source) =>
    inFolder(to, async (target) => {
      for (const name of await source.names()) await step(source.at(name), target.at(name), name, target);
    }),
  );
}

const areFolders = (...all: (Stats | undefined)[]): boolean => all.every((stats) => stats?.isDirectory());

async function check(
  home: OpenHome,
  from: Location,
  to: Location,
  path: string,
  overwrite: boolean,
): Promise<void> {
  const old = await statOf(to);
  if (!old) return;
  const fresh = await lstat(from);
  if (areFolders(old, fresh)) {
    return eachPair(from, to, async (source, target, name, folder) => {
      if (!areFolders(await statOf(target))) await access(folder.at("."), constants.W_OK);
      await check(home, source, target, childPath(path, spell(name)), overwrite);
    });
  }
  // For its refusal: whoever names a link that leads out means to write there.
  if (old.isSymbolicLink()) await home.locate(path);
  if (old.isDirectory() || fresh.isDirectory())
    throw new ApiError("CONFLICT", `${shown(path)} is in the way: only a folder can take a folder's content`);
  if (!overwrite) throw pathTaken(path);
}

async function apply(from: Location, to: Location): Promise<void> {
  if (!areFolders(await statOf(to), await lstat(from))) return rename(from, to);
  await eachPair(from, to, apply);
  await rmdir(from);
}

/**
 * Moves trees into their places, once none of them is seen to clash. Folders merge, and each file arrives
 * in one step.
 */
export async function mergeInto(
  home: OpenHome,
  moves: readonly { readonly from: Location; readonly to: Place }[],
  overwrite: boolean,
): Promise<Entry[]> {
  for (const { from, to } of moves) {
    if (to.stats) await check(home, from, (await to.reach()).location, to.path, overwrite);
  }
  const entries: Entry[] = [];
  for (const { from, to } of moves) {
    const { location } = await to.reach();
    await apply(from, location);
    entries.push(await entryAt(to.path, location));
  }
  return entries;
}
