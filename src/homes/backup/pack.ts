import { type BigIntStats, closeSync, constants, fstatSync, openSync, read, type Stats } from "node:fs";
import { lstat, readlink } from "node:fs/promises";
import { promisify } from "node:util";
import { ApiError } from "../../contract/api-error.js";
import { codeOf } from "../../support/errors.js";
import { spell } from "../../support/file-names.js";
import { inHome, isReserved, isWithin, MAX_DEPTH, type OpenHome, openHome } from "../disk/confine.js";
import { ignoring, type Location, openFolder, statOf } from "../disk/folder.js";
import { asRefusal, shown } from "../disk/refusals.js";
import { childrenOf, measure } from "../disk/tree.js";
import { type Entry, fromRaw, type RawPath, spelledToRaw, toRaw } from "../tar/entry.js";
import { writeTar } from "../tar/write-tar.js";

/** Paths in a home, none within another. A tree is what is at one of them, with all beneath it. */
export interface Trees {
  readonly paths: readonly string[];
}

const EXACT = { bigint: true } as const;
const READING = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
const READ_BYTES = 256 * 1024;

const readAt = promisify(read);

const named = (path: RawPath): string => shown(fromRaw(path));

/** Drops the paths that another one covers. */
export function outermost(paths: readonly string[]): string[] {
  const distinct = [...new Set(paths)].sort();
  return distinct.filter((path) => !distinct.some((other) => other !== path && isWithin(path, other)));
}

async function realPaths(home: OpenHome, path: string): Promise<string[]> {
  const found: string[] = [];
  // A link is kept, and so is what it leads to, unless that is outside the home.
  for (const follow of [false, true]) {
    const place = await home.locate(path, { follow }).catch((error) => {
      if (!(error instanceof ApiError)) throw error;
    });
    if (place?.stats) found.push(place.path);
  }
  return found;
}

/** The trees that hold these paths. The home itself stands for what is at its top, less `neighbours`. */
export async function findTrees(
  root: string,
  { wanted, neighbours }: { wanted: readonly string[]; neighbours: readonly string[] },
): Promise<string[]> {
  if (!(await statOf(root))) return [];
  return inHome(root, async (home) => {
    const found: string[] = [];
    for (const path of wanted) found.push(...(await realPaths(home, path)));
    for (const name of found.includes("") ? (await home.top.names()).map(spell) : []) {
      if (!isReserved(name) && !neighbours.includes(name)) found.push(name);
    }
    return outermost(found.filter((path) => path !== ""));
  });
}

/** The sum of their files' lengths. */
export async function measureTrees(root: string, { paths }: Trees): Promise<number> {
  let bytes = 0;
  for (const path of paths) {
    bytes += await inHome(
      root,
      async (home) => (await measure((await home.find(path, { follow: false })).location)).bytes,
    );
  }
  return bytes;
}

/** A file that grows meanwhile, as a log does, is kept at the length that it had. */
async function* contentOf(file: number, size: number, path: RawPath): AsyncGenerator<Buffer> {
  for (let left = size; left > 0; ) {
    const buffer = Buffer.allocUnsafe(Math.min(left, READ_BYTES));
    const { bytesRead } = await readAt(file, buffer, 0, buffer.length, null);
    if (bytesRead === 0) throw new ApiError("CONFLICT", `${named(path)} shrank while it was read; try again`);
    left -= bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

/** A double would round the time, so it is read as an integer. Node can set no less than microseconds. */
function bare(type: Entry["type"], path: RawPath, { mode, mtimeNs }: BigIntStats): Entry {
  return { type, path, mode: Number(mode) & 0o7777, modified: Number(mtimeNs / 1000n), size: 0, content: [] };
}

/** Parents come first. Sockets, pipes and devices are left out, and so is what vanishes meanwhile. */
async function* entriesAt(location: Location, path: RawPath, stats: Stats, depth = 0): AsyncGenerator<Entry> {
  if (depth > MAX_DEPTH) throw new ApiError("CONFLICT", `${named(path)} is over ${MAX_DEPTH} levels deep`);
  let opened: { close(): unknown } | undefined;
  try {
    if (stats.isSymbolicLink()) {
      yield {
        ...bare("link", path, await lstat(location, EXACT)),
        target: toRaw(await readlink(location, "buffer")),
      };
    } else if (stats.isFile()) {
      // The walk has just cached the inode, so these do not wait for the disk. Through the thread pool, they
      // would cost more than all else that is done with a small file.
      const file = openSync(location, READING);
      opened = { close: () => closeSync(file) };
      const found = fstatSync(file, EXACT);
      if (!found.isFile())
        throw new ApiError("CONFLICT", `${named(path)} was replaced while it was read; try again`);
      const size = Number(found.size);
      yield { ...bare("file", path, found), size, content: contentOf(file, size, path) };
    } else if (stats.isDirectory()) {
      const folder = await openFolder(location);
      opened = folder;
      yield bare("folder", path, await lstat(location, EXACT));
      for await (const child of childrenOf(folder)) {
        yield* entriesAt(child.location, `${path}/${toRaw(child.name)}`, child.stats, depth + 1);
      }
    }
  } catch (error) {
    if (codeOf(error) === "EACCES")
      throw new ApiError("NOT_PERMITTED", `The permissions of ${named(path)} do not let it be read`);
    ignoring("ENOENT")(error);
  } finally {
    await opened?.close();
  }
}

/** The trees as tar entries, with paths relative to the home. It follows no link. */
export async function* packTrees(root: string, { paths }: Trees): AsyncGenerator<Buffer> {
  for (const path of paths) {
    let home: Awaited<ReturnType<typeof openHome>> | undefined;
    try {
      home = await openHome(root);
      const { location, stats } = await home.find(path, { follow: false });
      yield* writeTar(entriesAt(location, spelledToRaw(path), stats));
    } catch (error) {
      throw asRefusal(error);
    } finally {
      await home?.close();
    }
  }
}
