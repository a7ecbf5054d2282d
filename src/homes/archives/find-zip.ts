// A download script leaves a line break or a warning around a zip, and a self-extractor has its program in front.
import type { FileHandle } from "node:fs/promises";
import { badArchive } from "./packed.js";
import { packNumbers, SIGNATURES } from "./zip-records.js";

const BYTES = { end: 22, locator64: 20, end64: 56 };
const SEARCHED = { head: 4096, tail: 1024 * 1024 };
/** Each costs a read, and a file could be made of nothing else. */
const MAX_CANDIDATES = 16;
const [FILE, END] = [packNumbers([4, SIGNATURES.file]), packNumbers([4, SIGNATURES.end])];

/** Where a zip lies in its file. Its offsets count from `start`. */
export interface Extent {
  readonly start: number;
  readonly end: number;
}

/** What the file does not have reads as zeros. */
async function bytesAt(handle: FileHandle, position: number, length: number): Promise<Buffer> {
  const bytes = Buffer.alloc(length);
  if (position >= 0) await handle.read(bytes, 0, length, position);
  return bytes;
}

/** By how much the record at `endAt` lies later than it says. Undefined if it ends no zip. */
async function startOf(handle: FileHandle, endAt: number, record: Buffer): Promise<number | undefined> {
  const has = async (position: number, signature: number): Promise<boolean> =>
    (await bytesAt(handle, position, 4)).readUInt32LE() === signature;
  const locator = await bytesAt(handle, endAt - BYTES.locator64, BYTES.locator64);
  if (locator.readUInt32LE() === SIGNATURES.locator64) {
    const actual = endAt - BYTES.locator64 - BYTES.end64;
    return (await has(actual, SIGNATURES.end64)) ? actual - Number(locator.readBigUInt64LE(8)) : 0;
  }
  const [length, stated] = [record.readUInt32LE(12), record.readUInt32LE(16)];
  if (length === 0) return stated === 0 && endAt < SEARCHED.head ? endAt : undefined;
  if (await has(endAt - length, SIGNATURES.listing)) return endAt - length - stated;
  return (await has(stated, SIGNATURES.listing)) ? 0 : undefined;
}

/** Undefined if the file is no zip. */
export async function findZip(handle: FileHandle, size: number): Promise<Extent | undefined> {
  const head = await bytesAt(handle, 0, SEARCHED.head);
  const tailAt = Math.max(size - SEARCHED.tail, 0);
  const tail = await bytesAt(handle, tailAt, size - tailAt);
  let at = tail.length - BYTES.end + 1;
  for (let tried = 0; tried < MAX_CANDIDATES && at > 0; tried++) {
    at = tail.lastIndexOf(END, at - 1);
    if (at < 0) break;
    const start = await startOf(handle, tailAt + at, tail.subarray(at));
    const end = at + BYTES.end + tail.readUInt16LE(at + 20);
    if (start === undefined || start < 0 || end > tail.length) continue;
    // Two zips in a row, or one inside another that is cut short: to take this one would lose the rest.
    if (head.subarray(0, start).includes(FILE) || tail.includes(FILE, end))
      throw badArchive("it is cut short, or is more than one zip");
    return { start, end: tailAt + end };
  }
  if (head.includes(FILE)) throw badArchive("it is a zip that is cut short, or has lost its list of files");
  return undefined;
}
