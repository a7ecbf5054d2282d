import { quote } from "../../contract/api-error.js";
import { fromRaw, OFFSETS, type Packed, sumOf } from "./entry.js";

/** What extended headers say, by pax's keys. */
export type Fields = Partial<Record<string, string>>;

const PAX_KEYS = /^(path|linkpath|size|mtime|uid|gid|GNU\.(sparse\.(name|size)|volume\.offset))$/;

/** "D" is a folder in an incremental archive of GNU's. */
const TYPES: Record<string, Packed["type"]> = { 1: "hard link", 2: "link", 5: "folder", D: "folder" };

export const textAt = (bytes: Buffer, offset: number, length: number): string =>
  bytes.toString("latin1", offset, offset + length).split("\0", 1)[0] as string;

/** Octal, or GNU's base 256 for what is too large or negative. NaN if it is neither. */
export function numberAt(block: Buffer, offset: number, length: number): number {
  if (block[offset] === 0x80 || block[offset] === 0xff)
    return Number(
      BigInt.asIntN(8 * length - 1, BigInt(`0x${block.toString("hex", offset, offset + length)}`)),
    );
  return Number(`0o0${textAt(block, offset, length).trim()}`);
}

/** Its checksum counts as eight spaces. Old programs took the bytes for signed ones. */
export function isHeader(block: Buffer): boolean {
  const summed = Buffer.from(block).fill(" ", OFFSETS.checksum, OFFSETS.flag);
  const stated = numberAt(block, OFFSETS.checksum, 8);
  return sumOf(summed) === stated || sumOf(new Int8Array(summed)) === stated;
}

/** Only the keys that are used, so that no number of headers can fill the memory. Undefined if malformed. */
export function readPax(text: string): Fields | undefined {
  const fields: Fields = {};
  for (let rest = text; rest !== "" && rest[0] !== "\0"; ) {
    const [start, length, key = ""] = /^(\d+) ([^=]+)=/.exec(rest) ?? [];
    const end = Number(length);
    if (!start || end <= start.length || rest[end - 1] !== "\n") return undefined;
    if (PAX_KEYS.test(key)) fields[key] = rest.slice(start.length, end - 1);
    rest = rest.slice(end);
  }
  return fields;
}

/** The entry that a header and the extended ones before it describe, or why it cannot be unpacked. */
export function describe(block: Buffer, fields: Fields): Omit<Packed, "content"> | string {
  const flag = textAt(block, OFFSETS.flag, 1);
  // GNU's own format has another magic, and keeps times there.
  const prefix = textAt(block, OFFSETS.magic, 6) === "ustar" && textAt(block, OFFSETS.prefix, 155);
  const name = textAt(block, OFFSETS.name, 100);
  const path = fields["GNU.sparse.name"] || fields.path || (prefix ? `${prefix}/${name}` : name);
  const refusal = (problem: string): string => `${quote(fromRaw(path))} ${problem}`;
  if (flag === "S" || fields["GNU.sparse.name"] || fields["GNU.sparse.size"])
    return refusal("is a sparse file");
  if (flag === "M" || fields["GNU.volume.offset"]) return refusal("begins in another volume");
  // Before ustar, only its slash told a folder.
  const type = /^[07]?$/.test(flag) ? (path.endsWith("/") ? "folder" : "file") : TYPES[flag];
  if (!type) return refusal("is not a file, a folder or a link");

  const target = type.endsWith("link") ? fields.linkpath || textAt(block, OFFSETS.link, 100) : undefined;
  // Some programs state a size for a folder, and store nothing.
  const size = type === "folder" ? 0 : Number(fields.size || numberAt(block, OFFSETS.size, 12));
  const mode = numberAt(block, OFFSETS.mode, 8);
  const modified = Math.round(Number(fields.mtime || numberAt(block, OFFSETS.mtime, 12)) * 1e6);
  const isSized = type === "file" ? Number.isSafeInteger(size) && size >= 0 : size === 0;
  if (!path || !isSized || !Number.isFinite(mode + modified) || target === "")
    return refusal("has a malformed header");
  const owner = fields.uid ? { uid: Number(fields.uid), gid: Number(fields.gid) } : undefined;
  return { type, path, target, mode, size, modified, owner };
}
