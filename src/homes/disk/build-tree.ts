import { mkdir, symlink, unlink } from "node:fs/promises";
import { ApiError, quote } from "../../contract/api-error.js";
import {
  FOLDER_MODE,
  type Folder,
  type Location,
  type Name,
  openFile,
  openFolder,
  setMode,
  statOf,
} from "./folder.js";
import type { Member } from "./members.js";
import type { Charge } from "./quota.js";
import { chunksOf } from "./reading.js";
import { withNewFile, writeChunks } from "./staging.js";

export interface TreeBuilder {
  readonly top: Folder;
  /** Takes the room first. A later file or link replaces an earlier one of the same name, as in tar. */
  add(member: Member): Promise<void>;
  /** Adds a copy of a file that was added before. False if there is none such. */
  repeat(earlier: readonly Name[], member: Pick<Member, "names" | "mode" | "modified">): Promise<boolean>;
}

const isSame = (a: Name, b: Name | undefined): boolean =>
  a === b || (Buffer.isBuffer(a) && Buffer.isBuffer(b) && a.equals(b));

/** Builds a new tree at a staged location. It never passes through a link, not even one that it made. */
export async function buildTree<Result>(
  staged: Location,
  charge: Charge,
  work: (builder: TreeBuilder) => Promise<Result>,
): Promise<Result> {
  await mkdir(staged, FOLDER_MODE);
  const top = await openFolder(staged);
  // The folders down to the latest member stay open, since the next is usually its neighbour.
  const trail: { name: Name; folder: Folder }[] = [];
  const cutTrail = (length: number): Promise<unknown> =>
    Promise.all(trail.splice(length).map(({ folder }) => folder.close()));
  const clash = (names: readonly Name[]): ApiError =>
    new ApiError("CONFLICT", `${quote(names.join("/"))} is both a folder and something else`);

  async function enter(names: readonly Name[]): Promise<Folder> {
    const differs = trail.findIndex(({ name }, index) => !isSame(name, names[index]));
    if (differs >= 0) await cutTrail(differs);
    for (const name of names.slice(trail.length)) {
      const location = (trail.at(-1)?.folder ?? top).at(name);
      const stats = await statOf(location);
      if (stats?.isSymbolicLink())
        throw new ApiError("NOT_PERMITTED", `${quote(names.join("/"))} leads through a link`);
      if (stats && !stats.isDirectory()) throw clash(names);
      if (!stats) {
        charge({ inodes: 1 });
        await mkdir(location, FOLDER_MODE);
      }
      trail.push({ name, folder: await openFolder(location) });
    }
    return trail.at(-1)?.folder ?? top;
  }

  const reach = async (names: readonly Name[]): Promise<Location> =>
    (await enter(names.slice(0, -1))).at(names.at(-1) ?? ".");

  async function add(member: Member): Promise<void> {
    const location = await reach(member.names);
    if (member.kind === "folder") {
      await enter(member.names);
      return setMode(location, member.mode | 0o700);
    }
    const earlier = await statOf(location);
    if (earlier?.isDirectory()) throw clash(member.names);
    charge({ inodes: 1, bytes: member.kind === "file" ? member.size : 0 });
    if (earlier) await unlink(location);
    if (member.kind === "link") return symlink(member.target, location);
    await withNewFile(location, async (handle) => {
      await writeChunks(handle, member.bytes);
      await handle.chmod(member.mode);
      await handle.utimes(member.modified, member.modified);
    });
  }

  const repeat: TreeBuilder["repeat"] = async (earlier, member) => {
    const location = await reach(earlier);
    if (!(await statOf(location))?.isFile()) return false;
    const [handle, { size }] = await openFile(location);
    await add({ ...member, kind: "file", size, bytes: chunksOf(handle, size) }).finally(() => handle.close());
    return true;
  };

  try {
    return await work({ top, add, repeat });
  } finally {
    await cutTrail(0);
    await top.close();
  }
}
