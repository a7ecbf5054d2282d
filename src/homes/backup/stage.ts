// A restore's stage is a folder in the home's reserved one. Tree N of its paths waits there as "N", and
// the tree that it replaces is kept as "N.old" until the restore's records have been committed. "N.none"
// says that there was nothing to replace.
import { randomUUID } from "node:crypto";
import { rename } from "node:fs/promises";
import { ApiError } from "../../contract/api-error.js";
import { inHome, type OpenHome, type Place } from "../disk/confine.js";
import {
  ensureFolder,
  type Folder,
  inFolder,
  type Location,
  setMode,
  statOf,
  syncFolder,
} from "../disk/folder.js";
import { openBudget, type Quota } from "../disk/quota.js";
import { shown } from "../disk/refusals.js";
import { measure, removeTree } from "../disk/tree.js";
import { readTar } from "../tar/read-tar.js";
import type { Trees } from "./pack.js";
import { unpack } from "./unpack.js";

const AREA = "restores";
const OWNER_WRITE = 0o200;

export interface Stage extends Trees {
  readonly id: string;
}

function onStage(
  root: string,
  id: string,
  work: (stage: Folder, home: OpenHome) => Promise<void>,
): Promise<void> {
  return inHome(root, async (home) => {
    const location = (await home.reserved(AREA)).at(id);
    await ensureFolder(location, 0o700);
    await inFolder(location, (stage) => work(stage, home));
  });
}

/** Through a link, two trees could be one, and a swap could not be undone. */
async function placeOf(home: OpenHome, path: string): Promise<Place> {
  const place = await home.locate(path, { follow: false });
  if (place.path === path) return place;
  throw new ApiError("CONFLICT", `A folder above ${shown(path)} is now a link; remove the link first`);
}

/** Only root can move a read-only folder to another parent. */
async function move(from: Location, to: Location): Promise<void> {
  const stats = await statOf(from);
  if (!stats?.isDirectory() || stats.mode & OWNER_WRITE) return rename(from, to);
  await setMode(from, stats.mode | OWNER_WRITE);
  let location = from;
  try {
    await rename(from, to);
    location = to;
  } finally {
    await setMode(location, stats.mode);
  }
}

/** Unpacks tar entries, named by their tree's number, and leaves the site alone. */
export function stageTrees(
  root: string,
  { id, paths, quota }: Stage & { readonly quota: Quota },
  tar: AsyncIterable<Buffer>,
): Promise<void> {
  return onStage(root, id, async (stage, home) => {
    // The quota is for the home as it will be. The disk has to hold the old trees and the new at once.
    const chargeQuota = await openBudget(home.top, quota);
    const chargeDisk = await openBudget(home.top, { bytes: null, inodes: null });
    for (const path of paths) {
      const place = await placeOf(home, path);
      if (!place.stats) continue;
      const { bytes, inodes } = await measure((await place.reach()).location);
      chargeQuota({ bytes: -bytes, inodes: -inodes });
    }
    await unpack(stage, readTar(tar), (growth) => {
      chargeQuota(growth);
      chargeDisk(growth);
    });
  });
}

/** Puts the staged trees in their places, with two renames each. */
export function swapTrees(root: string, { id, paths }: Stage): Promise<void> {
  return onStage(root, id, async (stage, home) => {
    for (const [number, path] of paths.entries()) {
      const place = await placeOf(home, path);
      const { folder, location } = await place.reach();
      if (place.stats) await move(location, stage.at(`${number}.old`));
      else await ensureFolder(stage.at(`${number}.none`));
      await move(stage.at(`${number}`), location);
      await syncFolder(folder);
    }
    await syncFolder(stage);
  });
}

/** Undoes as much of `swapTrees` as was done. It can itself be cut short, and be run again. */
export function unswapTrees(root: string, { id, paths }: Stage): Promise<void> {
  return onStage(root, id, async (stage, home) => {
    const marks = await stage.names();
    for (const [number, path] of paths.entries()) {
      const [staged, old] = [`${number}`, `${number}.old`];
      const hadTree = marks.includes(old);
      // The swap did not get this far, or has been undone.
      if (!hadTree && !marks.includes(`${number}.none`)) continue;
      const place = await placeOf(home, path);
      const { folder, location } = await place.reach();
      // What stands there is the restored tree, or something that a program made in the gap.
      if (place.stats && (hadTree || !marks.includes(staged)))
        await move(location, stage.at(marks.includes(staged) ? randomUUID() : staged));
      if (hadTree) await move(stage.at(old), location);
      await syncFolder(folder);
    }
    await syncFolder(stage);
  });
}

export function dropStage(root: string, { id }: Pick<Stage, "id">): Promise<void> {
  return inHome(root, async (home) => removeTree((await home.reserved(AREA)).at(id)));
}
