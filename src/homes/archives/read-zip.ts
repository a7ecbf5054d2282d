import { createHash } from "node:crypto";
import { constants } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { crc32 } from "node:zlib";
import yauzl from "yauzl";
import { quote } from "../../contract/api-error.js";
import { chunksOf } from "../../core/file-chunks.js";
import { namesIn } from "../disk/confine.js";
import { FILE_MODE, FOLDER_MODE } from "../disk/folder.js";
import { type Entry, fromRaw, type RawPath, toRaw } from "../tar/entry.js";
import type { Extent } from "./find-zip.js";
import { assertFewEnough, badArchive, blamingArchive, type OpenArchive } from "./packed.js";
import {
  CP437,
  type Decode,
  decoderFor,
  hasDoubtfulBackslash,
  lacksEncoding,
  pathOf,
  readsAsCp437,
} from "./zip-names.js";

const { S_IFLNK, S_IFMT } = constants;
const MAX_LINK_BYTES = 4096;

const named = (path: RawPath): string => quote(fromRaw(path));
const digestOf = (bytes: string | Buffer): string => createHash("sha256").update(bytes).digest("base64");

/** yauzl would close a descriptor that it was given, so it gets ranges of the file instead. */
function openZip(handle: FileHandle, { start, end }: Extent): Promise<yauzl.ZipFile> {
  const reader: yauzl.RandomAccessReader = Reflect.construct(yauzl.RandomAccessReader, []);
  reader._readStreamForRange = (from, to) =>
    Readable.from(chunksOf(handle, to - from, start + from), { objectMode: false });
  return yauzl.fromRandomAccessReaderPromise(reader, end - start, { decodeStrings: false, autoClose: false });
}

/** yauzl holds each file to its stated length, and leaves the checksum to us. */
async function* contentOf(zip: yauzl.ZipFile, entry: yauzl.Entry, path: RawPath): AsyncGenerator<Buffer> {
  let checksum = 0;
  for await (const chunk of await zip.openReadStreamPromise(entry)) {
    checksum = crc32(chunk, checksum);
    yield chunk;
  }
  if (checksum !== entry.crc32) throw badArchive(`${named(path)} fails its checksum`);
}

/** Reads the list of files, so that what cannot fit is refused before any is inflated. Says how to read names. */
async function survey(zip: yauzl.ZipFile, archive: OpenArchive): Promise<Decode | undefined> {
  assertFewEnough(zip.entryCount);
  let [bytes, isCp437] = [0, true];
  let unstated: yauzl.Entry | undefined;
  for await (const entry of zip.eachEntry()) {
    if (entry.isEncrypted()) throw badArchive("it needs a password");
    bytes += entry.uncompressedSize;
    archive.assertRoom(bytes);
    if (!lacksEncoding(entry)) continue;
    unstated ??= entry;
    isCp437 &&= readsAsCp437(entry);
  }
  if (archive.encoding) return decoderFor(archive.encoding);
  if (!unstated) return undefined;
  const decode = isCp437 ? CP437 : undefined;
  archive.warn(
    `The zip does not state its names' encoding, so ${isCp437 ? "CP437 was assumed" : "they keep their bytes"}, as in ${named(pathOf(unstated, decode))}. To choose one, send encoding, such as cp850, cp866 or shift_jis`,
  );
  return decode;
}

export async function* readZip(archive: OpenArchive, extent: Extent): AsyncGenerator<Entry> {
  const decode = await survey(await openZip(archive.handle, extent), archive);
  const around = archive.stats.size - (extent.end - extent.start);
  if (around > 0) archive.warn(`The file has ${around} bytes before or after its zip, which were ignored`);
  // Digests, since a name can have 64 KiB.
  const sources = new Map<string, string>();
  let hasDoubted = false;

  const zip = await openZip(archive.handle, extent);
  for await (const entry of zip.eachEntry()) {
    const path = pathOf(entry, archive.encoding || lacksEncoding(entry) ? decode : undefined);
    if (!hasDoubted && hasDoubtfulBackslash(entry)) {
      hasDoubted = true;
      archive.warn(
        `A backslash could part folders or be in a name: ${named(toRaw(entry.fileNameRaw))} became ${named(path)}`,
      );
    }
    const mode = entry.externalFileAttributes >>> 16 || (path.endsWith("/") ? FOLDER_MODE : FILE_MODE);
    const common = { path, mode, modified: entry.getLastModDate().getTime() * 1000, size: 0, content: [] };
    if (path.endsWith("/")) {
      if (entry.uncompressedSize > 0) throw badArchive(`the folder ${named(path)} has content of its own`);
      yield { ...common, type: "folder" };
      continue;
    }
    const [key, source] = [digestOf(namesIn(path).join("/")), digestOf(entry.fileNameRaw)];
    if ((sources.get(key) ?? source) !== source)
      throw badArchive(`two of its names would both be ${named(path)}`);
    sources.set(key, source);

    const content = blamingArchive(contentOf(zip, entry, path));
    if ((mode & S_IFMT) !== S_IFLNK) yield { ...common, type: "file", size: entry.uncompressedSize, content };
    else if (entry.uncompressedSize > MAX_LINK_BYTES) throw badArchive("a link's target is too long");
    else yield { ...common, type: "link", target: toRaw(await buffer(content)) };
  }
}
