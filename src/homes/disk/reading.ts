import { isUtf8 } from "node:buffer";
import type { FileHandle } from "node:fs/promises";
import { ApiError, invalidField } from "../../contract/api-error.js";
import { chunksOf } from "../../core/file-chunks.js";
import { spell } from "../../support/file-names.js";
import { inHome, isReserved } from "./confine.js";
import { childPath, type Entry, findFile, toEntry } from "./entries.js";
import { inFolder, openFile, statOf } from "./folder.js";
import { shown } from "./refusals.js";
import { childrenOf } from "./tree.js";

export const SIZE_PREFIX_BYTES = 8;

export async function readWhole(handle: FileHandle, size: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of chunksOf(handle, size)) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** Undefined when nothing is there. */
export async function describe(root: string, path: string): Promise<Entry | undefined> {
  return inHome(root, async (home) => {
    const { stats } = await home.locate(path);
    return stats && toEntry(path, stats);
  });
}

export async function list(root: string, path: string, showHidden: boolean): Promise<Entry[]> {
  if (path === "" && !(await statOf(root))) return [];
  return inHome(root, async (home) => {
    const found = await home.find(path);
    if (!found.stats.isDirectory()) throw invalidField("path", `must be a folder, and ${shown(path)} is not`);
    const entries: Entry[] = [];
    await inFolder(found.location, async (folder) => {
      for await (const child of childrenOf(folder)) {
        const name = spell(child.name);
        if ((name.startsWith(".") && !showHidden) || (found.path === "" && isReserved(name))) continue;
        const entry = toEntry(childPath(path, name), child.stats);
        // A link that leads out or nowhere tells nothing of its target.
        const target = entry.isLink ? await describe(root, entry.path).catch(() => undefined) : undefined;
        entries.push(target ? { ...target, isLink: true } : entry);
      }
    });
    return entries;
  });
}

export function readText(root: string, path: string, maxBytes: number): Promise<Entry & { content: string }> {
  const advice = "get it from /v1/files/download";
  return inHome(root, async (home) => {
    const [handle, stats] = await openFile((await findFile(home, path, "path")).location);
    try {
      if (stats.size > maxBytes)
        throw new ApiError("PAYLOAD_TOO_LARGE", `${shown(path)} is over ${maxBytes} bytes; ${advice}`);
      const bytes = await readWhole(handle, stats.size);
      if (!isUtf8(bytes) || bytes.includes(0))
        throw invalidField("path", `must be UTF-8 text, and ${shown(path)} is not; ${advice}`);
      return { ...toEntry(path, stats), content: bytes.toString() };
    } finally {
      await handle.close();
    }
  });
}

/** The file's length as a big-endian number, then its bytes. Asking for each apart could meet two versions. */
export async function* readSized(root: string, path: string): AsyncGenerator<Uint8Array> {
  const [handle, { size }] = await inHome(root, async (home) =>
    openFile((await findFile(home, path, "path")).location),
  );
  try {
    const prefix = Buffer.alloc(SIZE_PREFIX_BYTES);
    prefix.writeBigUInt64BE(BigInt(size));
    yield prefix;
    yield* chunksOf(handle, size);
  } finally {
    await handle.close();
  }
}
