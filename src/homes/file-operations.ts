import { compress } from "./archives/compress.js";
import { extract } from "./archives/extract.js";
import { inHome, makeHome } from "./disk/confine.js";
import { statOf } from "./disk/folder.js";
import { measureHome } from "./disk/quota.js";
import { describe, list, readSized, readText } from "./disk/reading.js";
import { prepare } from "./disk/staging.js";
import { copy, move } from "./disk/transfer.js";
import {
  emptyTrash,
  listTrash,
  moveToTrash,
  removeForGood,
  removeFromTrash,
  restoreFromTrash,
} from "./disk/trash.js";
import { removeTree, type Usage } from "./disk/tree.js";
import { makeFolder, renameEntry, setPermissions, write, writeChunk } from "./disk/writing.js";

/** Paths are relative to the home. An operation that changes anything needs the home's lock. */
export const fileOperations = {
  makeHome,
  prepare,
  removeHome: (root: string): Promise<void> => removeTree(root),
  measure: async (root: string): Promise<Usage> =>
    (await statOf(root)) ? inHome(root, ({ top }) => measureHome(top)) : { bytes: 0, inodes: 0 },
  describe,
  list,
  readText,
  readSized,
  write,
  writeChunk,
  makeFolder,
  renameEntry,
  setPermissions,
  copy,
  move,
  compress,
  extract,
  moveToTrash,
  removeForGood,
  listTrash,
  restoreFromTrash,
  removeFromTrash,
  emptyTrash,
};
