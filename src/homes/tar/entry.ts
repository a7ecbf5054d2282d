import { isUtf8 } from "node:buffer";
import { spell, unspell } from "../../support/file-names.js";

export type Bytes = AsyncIterable<Buffer> | Iterable<Buffer>;

/** A path with one character for each byte, since a file's name need not be UTF-8. */
export type RawPath = string;

export const toRaw = (name: string | Buffer): RawPath => Buffer.from(name).toString("latin1");
export const rawBytes = (path: RawPath): Buffer => Buffer.from(path, "latin1");
/** To and from a path as requests, replies and operations spell it. */
export const fromRaw = (path: RawPath): string => spell(rawBytes(path));
export const spelledToRaw = (path: string): RawPath => toRaw(unspell(path));
export const isText = (path: RawPath): boolean => isUtf8(rawBytes(path));

/** A file, a folder or a link in a tree that is copied, packed or unpacked. */
export interface Entry {
  readonly type: "file" | "folder" | "link";
  readonly path: RawPath;
  readonly mode: number;
  /** Only the backup of a whole installation records it. */
  readonly owner?: { readonly uid: number; readonly gid: number } | undefined;
  /** When it was last modified, in Unix microseconds. */
  readonly modified: number;
  /** Where a link points. */
  readonly target?: RawPath | undefined;
  readonly size: number;
  /** Exactly `size` bytes. Good until the next entry is asked for. */
  readonly content: Bytes;
}

/** An entry as an archive from anywhere states it: its path and its target may lead anywhere. */
export type Packed = Entry | (Omit<Entry, "type"> & { readonly type: "hard link" });

export const CHUNK_BYTES = 64 * 1024;

export const BLOCK_BYTES = 512;
export const paddingAfter = (size: number): number => (BLOCK_BYTES - (size % BLOCK_BYTES)) % BLOCK_BYTES;

/** A header's checksum is the sum of its bytes. A plain loop, since every file has several. */
export function sumOf(bytes: Uint8Array | Int8Array): number {
  let sum = 0;
  for (let at = 0; at < bytes.length; at++) sum += bytes[at] as number;
  return sum;
}

export const TYPE_FLAGS = { file: "0", link: "2", folder: "5" } as const;
export const PAX_FLAG = "x";

/** Where a ustar header has each field. */
export const OFFSETS = {
  name: 0,
  mode: 100,
  uid: 108,
  gid: 116,
  size: 124,
  mtime: 136,
  checksum: 148,
  flag: 156,
  link: 157,
  magic: 257,
  prefix: 345,
} as const;
