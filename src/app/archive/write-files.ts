import { chmod, chown, lchown, lutimes, mkdir, realpath, stat, symlink, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { ensureFolder, type Folder, type Location, openFolder } from "../../homes/disk/folder.js";
import { type Entry, rawBytes } from "../../homes/tar/entry.js";
import { damaged } from "../../homes/tar/read-tar.js";
import { IS_ROOT } from "./roots.js";

export interface FileWriter {
  /** Takes entries parents first. The first name of each path is one of the roots. */
  add(entry: Entry): Promise<void>;
  finish(): Promise<void>;
}

async function setAttributes(location: Location, { type, owner, mode, modified }: Entry): Promise<void> {
  if (IS_ROOT && owner) await lchown(location, owner.uid, owner.gid);
  // Under another owner, setuid and setgid would mean something else.
  if (type !== "link") await chmod(location, IS_ROOT ? mode : mode & 0o1777);
  // As text, since Node takes a negative number for the present.
  await lutimes(location, new Date(), String(modified / 1e6));
}

/** Overwrites no file, and follows no link. A folder that it makes is closed to others until it is whole. */
export function createFileWriter(roots: ReadonlyMap<string, string>): FileWriter {
  const open: { path: string; folder: Folder; settle(): Promise<void> }[] = [];

  async function closeDownTo(depth: number): Promise<void> {
    for (const { folder, settle } of open.splice(depth).reverse()) {
      await folder.close();
      await settle();
    }
  }

  async function enterRoot({ path, mode, owner }: Entry): Promise<void> {
    const root = roots.get(path);
    if (!root) throw damaged("it has an entry that no backup has");
    await mkdir(dirname(root), { recursive: true });
    await ensureFolder(root, 0o700);
    const settle = async (): Promise<void> => {
      const present = await stat(root);
      // One that the operator has already given to a user stays that user's.
      if (IS_ROOT && owner && present.uid === 0) await chown(root, owner.uid, owner.gid);
      // The embedded database's user must still pass through.
      await chmod(root, mode | (present.mode & 0o011));
    };
    open.push({ path, folder: await openFolder(await realpath(root)), settle });
  }

  return {
    async add(entry) {
      const names = entry.path.split("/");
      const name = rawBytes(names.pop() as string);
      await closeDownTo(names.length);
      if (names.length === 0) return enterRoot(entry);
      const parent = open.at(-1);
      if (parent?.path !== names.join("/")) throw damaged("an entry is not within its folder");

      const location = parent.folder.at(name);
      const settle = (): Promise<void> => setAttributes(location, entry);
      if (entry.type === "folder") {
        await ensureFolder(location, 0o700);
        return void open.push({ path: entry.path, folder: await openFolder(location), settle });
      }
      if (entry.type === "link") await symlink(rawBytes(entry.target as string), location);
      else await writeFile(location, entry.content, { flag: "wx", mode: 0o600 });
      await settle();
    },
    finish: () => closeDownTo(0),
  };
}
