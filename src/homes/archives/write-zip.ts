// Ours, since yazl takes every name for UTF-8 and every backslash for a slash.
import { constants } from "node:fs";
import { pipeline } from "node:stream";
import { crc32, createDeflateRaw } from "node:zlib";
import { invalidField, quote } from "../../contract/api-error.js";
import { type Entry, fromRaw, isText, rawBytes } from "../tar/entry.js";
import { EXTRAS, packNumbers, SIGNATURES, UNIX_HOST, UTF8_FLAG } from "./zip-records.js";

const TYPE_BITS = { file: constants.S_IFREG, folder: constants.S_IFDIR, link: constants.S_IFLNK };
const SIZES_FOLLOW = 0x8;
const [STORED, DEFLATED] = [0, 8];
const VERSIONS = { plain: 20, zip64: 45 };
/** In a field of four bytes, it says that the number is in the zip64 record. */
const SEE_ZIP64 = 0xffffffff;
/** With room for what deflate adds to bytes that do not shrink. */
const LARGE_FILE = 0xf0000000;
const LISTINGS_AT_ONCE = 1000;
/** On Windows, such a name would lead out of the folder that it is extracted to. */
const ESCAPES_ON_WINDOWS = /^([a-z]:|\\)|(^|[\\/])\.\.([\\/]|$)/i;

interface Sums {
  checksum: number;
  packed: number;
  size: number;
}

const clamp = (value: number, least: number, most: number): number => Math.min(Math.max(value, least), most);

const extra = (id: number, data: Buffer): Buffer =>
  Buffer.concat([packNumbers([2, id], [2, data.length]), data]);

/** Local time, in steps of two seconds. */
function dosTime(milliseconds: number): number {
  const at = new Date(clamp(milliseconds, +new Date(1980, 0), +new Date(2107, 11, 31)));
  const day = ((at.getFullYear() - 1980) << 9) | ((at.getMonth() + 1) << 5) | at.getDate();
  return day * 0x10000 + ((at.getHours() << 11) | (at.getMinutes() << 5) | (at.getSeconds() >> 1));
}

/** The header before an entry's content, or with `offset`, its line in the list at the end. */
function headerOf({ type, path, mode, modified, size }: Entry, sums: Sums, offset?: number): Buffer {
  const isListing = offset !== undefined;
  const is64 = size >= LARGE_FILE || (offset ?? 0) >= SEE_ZIP64;
  const narrow = (value: number): [4, number] => [4, is64 ? SEE_ZIP64 : value];
  const wide = [sums.size, sums.packed, ...(isListing ? [offset] : [])].map((value) => [8, value] as const);
  const extras = Buffer.concat([
    ...(is64 ? [extra(EXTRAS.zip64, packNumbers(...wide))] : []),
    extra(EXTRAS.time, packNumbers([1, 1], [4, clamp(Math.floor(modified / 1e6), 0, 2 ** 31 - 1)])),
    // It tells a reader that the name is exact, and in the list it has no content.
    ...(isListing ? [extra(EXTRAS.unix, Buffer.alloc(0))] : []),
  ]);
  const shared = packNumbers(
    [2, is64 ? VERSIONS.zip64 : VERSIONS.plain],
    [2, (isText(path) ? UTF8_FLAG : 0) | (type === "file" ? SIZES_FOLLOW : 0)],
    [2, type === "file" ? DEFLATED : STORED],
    [4, dosTime(modified / 1000)],
    [4, sums.checksum],
    narrow(sums.packed),
    narrow(sums.size),
    [2, path.length],
    [2, extras.length],
  );
  if (!isListing) return Buffer.concat([packNumbers([4, SIGNATURES.file]), shared, rawBytes(path), extras]);
  return Buffer.concat([
    packNumbers([4, SIGNATURES.listing], [1, VERSIONS.zip64], [1, UNIX_HOST]),
    shared,
    // No comment, the first disk, and no attributes but the mode.
    packNumbers([8, 0], [2, TYPE_BITS[type] | mode], narrow(offset)),
    rawBytes(path),
    extras,
  ]);
}

async function* deflated({ content, size }: Entry, sums: Sums): AsyncGenerator<Buffer> {
  async function* summed(): AsyncGenerator<Buffer> {
    for await (const chunk of content) {
      sums.checksum = crc32(chunk, sums.checksum);
      sums.size += chunk.length;
      yield chunk;
    }
  }
  // An error in the pipeline comes out of the stream that it returns.
  for await (const chunk of pipeline(summed, createDeflateRaw(), () => {})) {
    sums.packed += chunk.length;
    yield chunk;
  }
  const width = size >= LARGE_FILE ? 8 : 4;
  yield packNumbers([4, SIGNATURES.sizes], [4, sums.checksum], [width, sums.packed], [width, sums.size]);
}

function* endOf(count: number, start: number, length: number): Generator<Buffer> {
  if (count >= 0xffff || start + length >= SEE_ZIP64) {
    yield packNumbers([4, SIGNATURES.end64], [8, 44], [2, VERSIONS.zip64], [2, VERSIONS.zip64], [8, 0]);
    yield packNumbers([8, count], [8, count], [8, length], [8, start]);
    yield packNumbers([4, SIGNATURES.locator64], [4, 0], [8, start + length], [4, 1]);
  }
  const few = Math.min(count, 0xffff);
  yield packNumbers([4, SIGNATURES.end], [4, 0], [2, few], [2, few]);
  yield packNumbers([4, Math.min(length, SEE_ZIP64)], [4, Math.min(start, SEE_ZIP64)], [2, 0]);
}

/** A folder's path must end in a slash. */
export async function* writeZip(entries: AsyncIterable<Entry>): AsyncGenerator<Buffer> {
  const listings: Buffer[] = [];
  let written = 0;
  const counted = (bytes: Buffer): Buffer => {
    written += bytes.length;
    return bytes;
  };
  for await (const entry of entries) {
    if (ESCAPES_ON_WINDOWS.test(entry.path))
      throw invalidField(
        "source_paths",
        `has ${quote(fromRaw(entry.path))}, a name that is not safe in a .zip; use .tar.gz`,
      );
    const [offset, target] = [written, rawBytes(entry.target ?? "")];
    const sums = { checksum: crc32(target), packed: target.length, size: target.length };
    yield counted(Buffer.concat([headerOf(entry, sums), target]));
    if (entry.type === "file") for await (const chunk of deflated(entry, sums)) yield counted(chunk);
    listings.push(headerOf(entry, sums, offset));
  }
  const start = written;
  for (let at = 0; at < listings.length; at += LISTINGS_AT_ONCE)
    yield counted(Buffer.concat(listings.slice(at, at + LISTINGS_AT_ONCE)));
  yield* endOf(listings.length, start, written - start);
}
