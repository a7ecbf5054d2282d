import type { Stats } from "node:fs";
import { mkdir, readlink, realpath, unlink } from "node:fs/promises";
import { ApiError } from "../../contract/api-error.js";
import { respell, spell, unspell } from "../../support/file-names.js";
import { ensureFolder, type Folder, type Location, openFolder, statOf } from "./folder.js";
import { asRefusal, leavesHome, noSuchPath, shown } from "./refusals.js";

/** At the top of each home, for the trash and for unfinished work. No path reaches it. */
export const RESERVED = ".panelgate";
/** Each level holds a descriptor while a tree is walked. */
export const MAX_DEPTH = 128;
const MAX_LINKS = 40;

/** Some file systems ignore letter case. */
export const isReserved = (name: string): boolean => name.toLowerCase() === RESERVED;

export const reservedName = (): ApiError =>
  new ApiError("NOT_PERMITTED", `${shown(RESERVED)} is reserved for the server`);

/** Where a path leads. Nothing need be there yet. */
export interface Place {
  /** Relative to the home, with links resolved; empty for the home itself. */
  readonly path: string;
  /** Undefined when nothing is there. */
  readonly stats: Stats | undefined;
  /** How many of the folders above it do not exist. */
  readonly missingFolders: number;
  /** Makes the missing folders above it, if any, and says where it is. */
  reach(): Promise<{ readonly folder: Folder; readonly location: Location }>;
}

export interface Existing extends Place {
  readonly stats: Stats;
  readonly location: Location;
}

/** With `follow: false`, a link at the path's end stands for itself. */
export interface Following {
  readonly follow?: boolean;
}

/** A home, for the length of one operation. Paths are relative to it, and spelled. All that it opens, it closes. */
export interface OpenHome {
  readonly top: Folder;
  /** Follows links only while they stay in the home. Leaving it, or entering RESERVED, is a 403. */
  locate(path: string, following?: Following): Promise<Place>;
  /** As `locate`, and a 404 when nothing is there. */
  find(path: string, following?: Following): Promise<Existing>;
  /** A folder in RESERVED, made if need be. The tenant's programs can write there, so trust nothing in it. */
  reserved(area: string): Promise<Folder>;
}

export const namesIn = (path: string): string[] =>
  path.split("/").filter((name) => name !== "" && name !== ".");

/** Whether `path` is `folder` or lies beneath it. A sibling with the same prefix does not. */
export const isWithin = (path: string, folder: string): boolean =>
  folder === "" || path === folder || path.startsWith(`${folder}/`);

type Enter = (location: Location) => Promise<Folder>;

/** Walks one name at a time, each from the open folder before it, so the system never follows a link. */
async function resolve(
  root: string,
  top: Folder,
  enter: Enter,
  path: string,
  follow: boolean,
): Promise<Place> {
  const pending = namesIn(respell(path));
  const trail: { name: string; folder: Folder }[] = [];
  for (let links = 0; ; ) {
    if (trail.length + pending.length > MAX_DEPTH)
      throw new ApiError("INVALID_FIELD", `path must be ${MAX_DEPTH} levels deep at most`, { field: "path" });
    const name = pending.shift() ?? ".";
    if (name === ".." || (name === "." && trail.length > 0)) {
      const left = trail.pop();
      if (!left) throw leavesHome(path);
      await left.folder.close();
      // The path ended on a folder that is already open: name it from the one above.
      if (name === ".") pending.push(left.name);
      continue;
    }
    if (trail.length === 0 && isReserved(name)) throw reservedName();

    const folder = trail.at(-1)?.folder ?? top;
    const location = folder.at(unspell(name));
    const stats = await statOf(location);
    if (stats?.isSymbolicLink() && (follow || pending.length > 0)) {
      if (++links > MAX_LINKS) throw new ApiError("CONFLICT", `${shown(path)} leads round a loop of links`);
      let target = spell(await readlink(location, "buffer"));
      if (target.startsWith("/")) {
        const home = [root, await realpath(root)].find((each) => isWithin(target, each));
        if (home === undefined) throw leavesHome(path);
        target = target.slice(home.length);
        for (const step of trail.splice(0)) await step.folder.close();
      }
      pending.unshift(...namesIn(target));
    } else if (stats && pending.length > 0) {
      if (!stats.isDirectory())
        throw new ApiError("NOT_FOUND", `${shown(path)} leads through something that is not a folder`);
      trail.push({ name, folder: await enter(location) });
    } else {
      if (pending.includes("..")) throw noSuchPath(path);
      for (const step of trail.slice(0, -1)) await step.folder.close();
      const real = namesIn([...trail.map((step) => step.name), name, ...pending].join("/")).join("/");
      const reach = (): ReturnType<Place["reach"]> => makeWay(folder, [name, ...pending], enter);
      return { path: real, stats, missingFolders: pending.length, reach };
    }
  }
}

async function makeWay(from: Folder, names: readonly string[], enter: Enter): ReturnType<Place["reach"]> {
  let folder = from;
  for (const name of names.slice(0, -1).map(unspell)) {
    await ensureFolder(folder.at(name));
    folder = await enter(folder.at(name));
  }
  return { folder, location: folder.at(unspell(names.at(-1) as string)) };
}

/** For an operation that returns a stream, and so cannot use `inHome`. */
export async function openHome(root: string): Promise<OpenHome & { close(): Promise<unknown> }> {
  const opened: Folder[] = [];
  const enter: Enter = async (location) => {
    const folder = await openFolder(location);
    opened.push(folder);
    return folder;
  };
  const top = await enter(root);
  const locate: OpenHome["locate"] = (path, { follow = true } = {}) =>
    resolve(root, top, enter, path, follow);

  async function enterOwn(parent: Folder, name: string): Promise<Folder> {
    const stats = await statOf(parent.at(name));
    if (stats && !stats.isDirectory()) await unlink(parent.at(name));
    if (!stats?.isDirectory()) await ensureFolder(parent.at(name), 0o700);
    return enter(parent.at(name));
  }

  return {
    top,
    locate,
    async find(path, following) {
      const place = await locate(path, following);
      if (!place.stats) throw noSuchPath(path);
      return { ...place, stats: place.stats, location: (await place.reach()).location };
    },
    reserved: async (area) => enterOwn(await enterOwn(top, RESERVED), area),
    close: () => Promise.all(opened.map((folder) => folder.close())),
  };
}

/** Runs one operation in a home, and turns the system's errors into refusals. A missing home is a 404. */
export async function inHome<Result>(
  root: string,
  work: (home: OpenHome) => Promise<Result>,
): Promise<Result> {
  let home: Awaited<ReturnType<typeof openHome>> | undefined;
  try {
    home = await openHome(root);
    return await work(home);
  } catch (error) {
    throw asRefusal(error);
  } finally {
    await home?.close();
  }
}

/** Only for a holder of the home's lock, so that a deleted account's home never comes back. */
export async function makeHome(root: string): Promise<void> {
  await mkdir(root, { recursive: true, mode: 0o750 });
}
