import type { Stats } from "node:fs";
import { readlink } from "node:fs/promises";
import { type Existing, isReserved } from "./confine.js";
import { type Location, type Name, openFile, PERMISSION_BITS } from "./folder.js";
import { chunksOf } from "./reading.js";
import type { Bytes } from "./staging.js";
import { walk } from "./tree.js";

export type Content =
  | { readonly kind: "folder" }
  | { readonly kind: "link"; readonly target: string }
  | { readonly kind: "file"; readonly size: number; readonly bytes: Bytes };

/** One part of a tree that is copied, packed or unpacked. A file's bytes must be read before the next member. */
export type Member = Content & {
  /** The names that lead to it from the tree's top. */
  readonly names: readonly Name[];
  readonly mode: number;
  readonly modified: Date;
};

/** Pipes, sockets and devices have no content to copy, and are left out. */
async function* memberAt(location: Location, stats: Stats, names: readonly Name[]): AsyncGenerator<Member> {
  const common = { names, mode: stats.mode & PERMISSION_BITS, modified: stats.mtime };
  if (stats.isDirectory()) yield { ...common, kind: "folder" };
  if (stats.isSymbolicLink()) yield { ...common, kind: "link", target: await readlink(location) };
  if (!stats.isFile()) return;
  const [handle, { size }] = await openFile(location);
  try {
    yield { ...common, kind: "file", size, bytes: chunksOf(handle, size) };
  } finally {
    await handle.close();
  }
}

/** The source under `name`, then all that is beneath it. */
export async function* membersOf(source: Existing, name: string): AsyncGenerator<Member> {
  yield* memberAt(source.location, source.stats, [name]);
  if (!source.stats.isDirectory()) return;
  for await (const { location, stats, names } of walk(source.location)) {
    if (source.path === "" && isReserved(String(names[0]))) continue;
    yield* memberAt(location, stats, [name, ...names]);
  }
}
