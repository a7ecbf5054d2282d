import { isUtf8 } from "node:buffer";
import { constants, existsSync, type Stats } from "node:fs";
import { chmod, type FileHandle, lstat, mkdir, open, readdir } from "node:fs/promises";
import { ApiError, lostRace } from "../../contract/api-error.js";
import { codeOf } from "../../support/errors.js";

const { O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY } = constants;

/** Node has no openat(2), but on Linux a path beneath /proc/self/fd/N does the same. */
const PINS = process.platform === "linux" && existsSync("/proc/self/fd");
/** Linux's O_PATH, which needs no permission on what it opens. */
const O_PIN = PINS ? 0o10000000 : O_RDONLY | O_NONBLOCK;

export const FILE_MODE = 0o644;
export const FOLDER_MODE = 0o755;
/** Without setuid, setgid and sticky. */
export const PERMISSION_BITS = 0o777;

/** A tenant's program can make a name that is not UTF-8. It stays bytes; `spell` puts it in a path. */
export type Name = string | Buffer;

/** What `node:fs` takes for one name in an open folder. Never follow a link there. */
export type Location = string | Buffer;

/** An open folder. It stays the same folder even if its path is then swapped for a link. */
export interface Folder {
  /** Takes one name, never a path. Good until the folder is closed. */
  at(name: Name): Location;
  names(): Promise<Name[]>;
  close(): Promise<void>;
}

/** Refuses a link. */
export async function openFolder(location: Location): Promise<Folder> {
  const handle = await open(location, O_PIN | O_DIRECTORY | O_NOFOLLOW);
  const base = PINS ? `/proc/self/fd/${handle.fd}` : location;
  return {
    at(name) {
      // The number of a closed descriptor may by now stand for another account's folder.
      if (handle.fd < 0) throw new Error("The folder is closed");
      if (name === ".." || name.includes("/")) throw new Error("A name must not be a path");
      if (typeof base === "string" && typeof name === "string") return `${base}/${name}`;
      return Buffer.concat([base, "/", name].map((piece) => Buffer.from(piece)));
    },
    async names() {
      const names = await readdir(base, { encoding: "buffer" });
      return names.sort(Buffer.compare).map((name) => (isUtf8(name) ? name.toString() : name));
    },
    close: () => handle.close(),
  };
}

export async function inFolder<Result>(
  location: Location,
  work: (folder: Folder) => Promise<Result>,
): Promise<Result> {
  const folder = await openFolder(location);
  try {
    return await work(folder);
  } finally {
    await folder.close();
  }
}

/** For `catch`: turns the errors with these codes into undefined. */
export function ignoring(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (!codes.includes(codeOf(error) ?? "")) throw error;
    return undefined;
  };
}

/** Describes a link itself. Undefined when nothing is there. */
export const statOf = (location: Location): Promise<Stats | undefined> =>
  lstat(location).catch(ignoring("ENOENT"));

export const ensureFolder = (location: Location, mode = FOLDER_MODE): Promise<void> =>
  mkdir(location, mode).catch(ignoring("EEXIST"));

/** Opens a regular file. It follows no link, and does not wait as opening a FIFO would. */
export async function openFile(location: Location, flags = O_RDONLY): Promise<[FileHandle, Stats]> {
  const handle = await open(location, flags | O_NOFOLLOW | O_NONBLOCK, FILE_MODE);
  const stats = await handle.stat();
  if (stats.isFile()) return [handle, stats];
  await handle.close();
  throw lostRace("A file was replaced with something else while it was being opened");
}

/** chmod(2) follows links, so the target is pinned first. */
export async function setMode(location: Location, mode: number): Promise<void> {
  const handle = await open(location, O_PIN | O_NOFOLLOW);
  try {
    if ((await handle.stat()).isSymbolicLink()) throw new ApiError("CONFLICT", "A link has no permissions");
    await (PINS ? chmod(`/proc/self/fd/${handle.fd}`, mode) : handle.chmod(mode));
  } finally {
    await handle.close();
  }
}

/** Makes a rename in the folder survive a power cut. */
export async function syncFolder(folder: Folder): Promise<void> {
  const handle = await open(folder.at("."), O_RDONLY | O_DIRECTORY);
  await handle.sync().finally(() => handle.close());
}
