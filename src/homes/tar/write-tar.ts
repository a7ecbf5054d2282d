// Ours, since the `tar` package takes every name for UTF-8 and loses those with a line break.
import {
  BLOCK_BYTES,
  CHUNK_BYTES,
  type Entry,
  isText,
  OFFSETS,
  PAX_FLAG,
  paddingAfter,
  rawBytes,
  sumOf,
  TYPE_FLAGS,
} from "./entry.js";

const NAME_BYTES = 100;
const SHORT_ASCII = /^[ -~]{0,100}$/;

/** What ends a tar file. `writeTar` leaves it out, so that its outputs can be joined. */
export const END_OF_TAR = Buffer.alloc(2 * BLOCK_BYTES);

/** From Node's pool, which `Buffer.alloc` does not use. */
const zeros = (length: number): Buffer => Buffer.allocUnsafe(length).fill(0);

function header(flag: string, { path, target = "", mode, size, modified }: Entry): Buffer {
  const block = zeros(BLOCK_BYTES);
  // What does not fit is in the extended header.
  const octal = (offset: number, digits: number, value: number): number =>
    block.write((value >= 0 && value < 8 ** digits ? value : 0).toString(8).padStart(digits, "0"), offset);
  block.write(path, OFFSETS.name, NAME_BYTES, "latin1");
  octal(OFFSETS.mode, 7, mode);
  octal(OFFSETS.uid, 7, 0);
  octal(OFFSETS.gid, 7, 0);
  octal(OFFSETS.size, 11, size);
  octal(OFFSETS.mtime, 11, Math.floor(modified / 1e6));
  block.write(flag, OFFSETS.flag);
  block.write(target, OFFSETS.link, NAME_BYTES, "latin1");
  block.write("ustar\u000000", OFFSETS.magic);
  block.write(" ".repeat(8), OFFSETS.checksum);
  block.write(`${sumOf(block).toString(8).padStart(6, "0")}\0`, OFFSETS.checksum);
  return block;
}

/** A record starts with its length, whose own digits count. */
function paxRecord([key, value]: [string, string]): string {
  const rest = ` ${key}=${value}\n`;
  return `${rest.length + String(rest.length + String(rest.length).length).length}${rest}`;
}

function headersOf(entry: Entry, isCompact: boolean): Buffer[] {
  const { path, target, size, modified, owner } = entry;
  const fits = (value: number): boolean => value >= 0 && value < 8 ** 11;
  if (
    isCompact &&
    SHORT_ASCII.test(path) &&
    SHORT_ASCII.test(target ?? "") &&
    [size, modified / 1e6].every(fits)
  )
    return [header(TYPE_FLAGS[entry.type], entry)];
  const fields = {
    ...(isText(path) && isText(target ?? "") ? {} : { hdrcharset: "BINARY" }),
    path,
    ...(target === undefined ? {} : { linkpath: target }),
    ...(owner && { uid: String(owner.uid), gid: String(owner.gid) }),
    size: String(size),
    mtime: (modified / 1e6).toFixed(6),
  };
  const records = rawBytes(Object.entries(fields).map(paxRecord).join(""));
  return [
    header(PAX_FLAG, { ...entry, path: "PaxHeader", target: "", size: records.length }),
    records,
    zeros(paddingAfter(records.length)),
    header(TYPE_FLAGS[entry.type], entry),
  ];
}

/** POSIX pax. A backup has an extended header before every entry; a compact tar only where a plain one fails. */
export async function* writeTar(
  entries: AsyncIterable<Entry>,
  { isCompact = false } = {},
): AsyncGenerator<Buffer> {
  // Small files are gathered, as each chunk costs its reader a trip to the thread pool.
  const gathered: Buffer[] = [];
  let length = 0;
  const gather = (chunk: Buffer): void => {
    gathered.push(chunk);
    length += chunk.length;
  };
  const flush = (): Buffer => {
    length = 0;
    return gathered.length === 1 ? (gathered.pop() as Buffer) : Buffer.concat(gathered.splice(0));
  };

  for await (const entry of entries) {
    headersOf(entry, isCompact).forEach(gather);
    for await (const chunk of entry.content) {
      gather(chunk);
      if (length >= CHUNK_BYTES / 2) yield flush();
    }
    gather(zeros(paddingAfter(entry.size)));
    if (length >= CHUNK_BYTES / 2) yield flush();
  }
  if (length > 0) yield flush();
}
