import { isUtf8 } from "node:buffer";
import { constants } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { type PassThrough, Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { finished } from "node:stream/promises";
import { crc32 } from "node:zlib";
import yauzl from "yauzl";
import yazl from "yazl";
import { invalidField, quote } from "../../contract/api-error.js";
import { chunksOf } from "../../core/file-chunks.js";
import { FILE_MODE, FOLDER_MODE } from "../disk/folder.js";
import { type Entry, fromRaw, isText, rawBytes, toRaw } from "../tar/entry.js";
import { badArchive, blamingArchive } from "./packed.js";

const { S_IFDIR, S_IFLNK, S_IFMT, S_IFREG } = constants;
const MAX_LINK_BYTES = 4096;
const UNICODE_PATH_FIELD = 0x7075;

async function addMember(zip: yazl.ZipFile, member: Entry, signal: AbortSignal): Promise<void> {
  const path = fromRaw(member.path);
  if (!isText(member.path) || /\\|^[a-z]:/i.test(path))
    throw invalidField("source_paths", `has ${quote(path)}, a name that a .zip cannot hold; use .tar.gz`);
  const options = (type: number): { mtime: Date; mode: number } => ({
    mtime: new Date(member.modified / 1000),
    mode: type | member.mode,
  });
  if (member.type === "folder") return zip.addEmptyDirectory(path, options(S_IFDIR));
  if (member.type === "link")
    return zip.addBuffer(rawBytes(member.target ?? ""), path, { ...options(S_IFLNK), compress: false });
  const content = Readable.from(member.content, { objectMode: false, signal });
  zip.addReadStream(content, path, { ...options(S_IFREG), size: member.size });
  await finished(content);
}

export async function* packZip(members: AsyncIterable<Entry>): AsyncGenerator<Uint8Array> {
  const zip = new yazl.ZipFile();
  const output = zip.outputStream as PassThrough;
  const stop = new AbortController();
  zip.on("error", (error) => output.destroy(error));
  async function addAll(): Promise<void> {
    for await (const member of members) {
      stop.signal.throwIfAborted();
      await addMember(zip, member, stop.signal);
    }
    zip.end();
  }
  const adding = addAll().catch((error) => void output.destroy(error));
  try {
    yield* output;
  } finally {
    stop.abort();
    await adding;
  }
}

/** yauzl would close a descriptor that it was given, so it gets ranges of the file instead. */
function readerOf(handle: FileHandle): yauzl.RandomAccessReader {
  const reader: yauzl.RandomAccessReader = Reflect.construct(yauzl.RandomAccessReader, []);
  reader._readStreamForRange = (start, end) =>
    Readable.from(chunksOf(handle, end - start, start), { objectMode: false });
  return reader;
}

/** macOS and Info-ZIP store UTF-8 without saying so. Windows may store backslashes. */
function pathOf({ fileNameRaw, generalPurposeBitFlag, extraFields }: yauzl.Entry): string {
  const isPlainUtf8 = isUtf8(fileNameRaw) && !extraFields.some(({ id }) => id === UNICODE_PATH_FIELD);
  return isPlainUtf8
    ? fileNameRaw.toString().replaceAll("\\", "/")
    : yauzl.getFileNameLowLevel(generalPurposeBitFlag, fileNameRaw, extraFields, false);
}

/** yauzl holds each file to its stated length, and leaves the checksum to us. */
async function* contentOf(zip: yauzl.ZipFile, entry: yauzl.Entry): AsyncGenerator<Buffer> {
  let checksum = 0;
  for await (const chunk of await zip.openReadStreamPromise(entry)) {
    checksum = crc32(chunk, checksum);
    yield chunk;
  }
  if (checksum !== entry.crc32) throw badArchive(`${quote(pathOf(entry))} fails its checksum`);
}

export async function* unpackZip(handle: FileHandle, size: number): AsyncGenerator<Entry> {
  const options = { decodeStrings: false, autoClose: false };
  const zip = await yauzl.fromRandomAccessReaderPromise(readerOf(handle), size, options);
  for await (const entry of zip.eachEntry()) {
    if (entry.isEncrypted()) throw badArchive("it needs a password");
    const path = toRaw(pathOf(entry));
    const mode = entry.externalFileAttributes >>> 16 || (path.endsWith("/") ? FOLDER_MODE : FILE_MODE);
    const common = { path, mode, modified: entry.getLastModDate().getTime() * 1000, size: 0, content: [] };
    const content = blamingArchive(contentOf(zip, entry));
    if (path.endsWith("/")) yield { ...common, type: "folder" };
    else if ((mode & S_IFMT) !== S_IFLNK)
      yield { ...common, type: "file", size: entry.uncompressedSize, content };
    else if (entry.uncompressedSize > MAX_LINK_BYTES) throw badArchive("a link's target is too long");
    else yield { ...common, type: "link", target: toRaw(await buffer(content)) };
  }
}
