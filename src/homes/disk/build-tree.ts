import { mkdir, symlink, unlink } from "node:fs/promises";
import { ApiError, quote } from "../../contract/api-error.js";
import { chunksOf } from "../../core/file-chunks.js";
import { type Entry, fromRaw, type RawPath, rawBytes } from "../tar/entry.js";
import { namesIn } from "./confine.js";
import { FOLDER_MODE, type Folder, type Location, openFile, openFolder, setMode, statOf } from "./folder.js";
import type { Charge } from "./quota.js";
import { withNewFile, writeChunks } from "./staging.js";

export interface TreeBuilder {
  readonly top: Folder;
  /** Takes the room first. A later file or link replaces an earlier one of the same name, as in tar. */
  add(entry: Entry): Promise<void>;
  /** Adds a copy of a file that was added before. False if there is none such. */
  repeat(earlier: readonly RawPath[], entry: Pick<Entry, "path" | "mode" | "modified">): Promise<boolean>;
}

/** Builds a new tree at a staged location. It never passes through a link, not even one that it made. */
export async function buildTree<Result>(
  staged: Location,
  charge: Charge,
  work: (builder: TreeBuilder) => Promise<Result>,
): Promise<Result> {
  await mkdir(staged, FOLDER_MODE);
  const top = await openFolder(staged);
  // The folders down to the latest entry stay open, since the next is usually its neighbour.
  const trail: { name: RawPath; folder: Folder }[] = [];
  const cutTrail = (length: number): Promise<unknown> =>
    Promise.all(trail.splice(length).map(({ folder }) => folder.close()));
  const clash = (names: readonly RawPath[]): ApiError =>
    new ApiError("CONFLICT", `${quote(fromRaw(names.join("/")))} is both a folder and something else`);

  async function enter(names: readonly RawPath[]): Promise<Folder> {
    const differs = trail.findIndex(({ name }, index) => name !== names[index]);
    if (differs >= 0) await cutTrail(differs);
    for (const name of names.slice(trail.length)) {
      const location = (trail.at(-1)?.folder ?? top).at(rawBytes(name));
      const stats = await statOf(location);
      if (stats?.isSymbolicLink())
        throw new ApiError("NOT_PERMITTED", `${quote(fromRaw(names.join("/")))} leads through a link`);
      if (stats && !stats.isDirectory()) throw clash(names);
      if (!stats) {
        charge({ inodes: 1 });
        await mkdir(location, FOLDER_MODE);
      }
      trail.push({ name, folder: await openFolder(location) });
    }
    return trail.at(-1)?.folder ?? top;
  }

  const reach = async (names: readonly RawPath[]): Promise<Location> =>
    (await enter(names.slice(0, -1))).at(rawBytes(names.at(-1) ?? "."));

  async function add({ type, path, mode, modified, target = "", size, content }: Entry): Promise<void> {
    const names = namesIn(path);
    const location = await reach(names);
    if (type === "folder") {
      await enter(names);
      return setMode(location, mode | 0o700);
    }
    const earlier = await statOf(location);
    if (earlier?.isDirectory()) throw clash(names);
    charge({ inodes: 1, bytes: size });
    if (earlier) await unlink(location);
    if (type === "link") return symlink(rawBytes(target), location);
    await withNewFile(location, async (handle) => {
      await writeChunks(handle, content);
      await handle.chmod(mode);
      await handle.utimes(new Date(modified / 1000), new Date(modified / 1000));
    });
  }

  const repeat: TreeBuilder["repeat"] = async (earlier, entry) => {
    const location = await reach(earlier);
    if (!(await statOf(location))?.isFile()) return false;
    const [handle, { size }] = await openFile(location);
    await add({ ...entry, type: "file", size, content: chunksOf(handle, size) }).finally(() =>
      handle.close(),
    );
    return true;
  };

  try {
    return await work({ top, add, repeat });
  } finally {
    await cutTrail(0);
    await top.close();
  }
}
