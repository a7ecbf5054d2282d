import type { Stats } from "node:fs";
import { readlink } from "node:fs/promises";
import { chunksOf } from "../../core/file-chunks.js";
import { unspell } from "../../support/file-names.js";
import { type Entry, toRaw } from "../tar/entry.js";
import { type Existing, isReserved } from "./confine.js";
import { type Location, type Name, openFile, PERMISSION_BITS } from "./folder.js";
import { walk } from "./tree.js";

/** Pipes, sockets and devices have no content to copy, and are left out. */
async function* memberAt(location: Location, stats: Stats, names: readonly Name[]): AsyncGenerator<Entry> {
  const [path, modified] = [names.map(toRaw).join("/"), stats.mtime.getTime() * 1000];
  const common = { path, mode: stats.mode & PERMISSION_BITS, modified, size: 0, content: [] };
  if (stats.isDirectory()) yield { ...common, type: "folder" };
  if (stats.isSymbolicLink())
    yield { ...common, type: "link", target: toRaw(await readlink(location, "buffer")) };
  if (!stats.isFile()) return;
  const [handle, { size }] = await openFile(location);
  try {
    yield { ...common, type: "file", size, content: chunksOf(handle, size) };
  } finally {
    await handle.close();
  }
}

/** The source under `name`, then all that is beneath it. */
export async function* membersOf(source: Existing, name: string): AsyncGenerator<Entry> {
  yield* memberAt(source.location, source.stats, [unspell(name)]);
  if (!source.stats.isDirectory()) return;
  for await (const { location, stats, names } of walk(source.location)) {
    if (source.path === "" && isReserved(String(names[0]))) continue;
    yield* memberAt(location, stats, [unspell(name), ...names]);
  }
}
