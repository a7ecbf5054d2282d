import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import type { ApiError } from "../../contract/api-error.js";
import { chunksOf } from "../../core/file-chunks.js";
import { readWhole } from "../disk/reading.js";
import { BLOCK_BYTES, type Entry, OFFSETS, type Packed } from "../tar/entry.js";
import { isHeader, textAt } from "../tar/read-header.js";
import { NO_TAR, readAnyTar } from "../tar/read-tar.js";
import { findZip } from "./find-zip.js";
import { badArchive, blamingArchive, type OpenArchive } from "./packed.js";

const GZIP_MAGIC = "1f8b";
/** Told apart, so that a zip which is stored inside one is not taken for the archive. */
const OTHER_MAGIC = {
  bzip2: "425a68",
  xz: "fd377a585a",
  zstd: "28b52ffd",
  "7z": "377abcaf",
  RAR: "526172211a",
};

const startsWith = (bytes: Buffer, magic: string): boolean => bytes.toString("hex", 0, 8).startsWith(magic);

/** Also a damaged one, which must be refused as such. */
const isTar = (head: Buffer): boolean =>
  textAt(head, OFFSETS.magic, 6).trimEnd() === "ustar" ||
  (head.length >= BLOCK_BYTES && isHeader(head.subarray(0, BLOCK_BYTES)));

/** Takes off one layer of gzip, if there is one. */
async function* inflated(chunks: AsyncGenerator<Buffer>): AsyncGenerator<Buffer> {
  const { value: first = Buffer.alloc(0) } = await chunks.next();
  async function* all(): AsyncGenerator<Buffer> {
    yield first;
    yield* chunks;
  }
  // An error in the pipeline comes out of the stream that it returns.
  yield* startsWith(first, GZIP_MAGIC)
    ? pipeline(all, createGunzip({ chunkSize: 256 * 1024 }), () => {})
    : all();
}

/** Twice, since a web server may gzip a .tar.gz again. */
const tarBytes = ({ handle, stats }: OpenArchive): AsyncGenerator<Buffer> =>
  blamingArchive(inflated(inflated(chunksOf(handle, stats.size))));

async function holdsTar(archive: OpenArchive): Promise<boolean> {
  let head = Buffer.alloc(0);
  for await (const chunk of tarBytes(archive)) {
    head = Buffer.concat([head, chunk]);
    if (head.length >= BLOCK_BYTES) break;
  }
  return isTar(head);
}

/** As gunzip does it: the archive's name less its ending, with its permissions and its time. */
function gunzipped({ handle, stats, name, grow }: OpenArchive): Entry {
  async function* content(): AsyncGenerator<Buffer> {
    for await (const chunk of blamingArchive(inflated(chunksOf(handle, stats.size)))) {
      grow(chunk.length);
      yield chunk;
    }
  }
  const [path, modified] = [name.slice(0, -".gz".length), stats.mtime.getTime() * 1000];
  return { type: "file", path, mode: stats.mode, modified, size: 0, content: content() };
}

/** The content tells the format. */
export async function* entriesOf(archive: OpenArchive): AsyncGenerator<Packed> {
  const { handle, stats, name } = archive;
  const head = await readWhole(handle, Math.min(stats.size, BLOCK_BYTES));
  const isGzip = startsWith(head, GZIP_MAGIC);
  if (isGzip && /(?<!\.tar)\.gz$/i.test(name) && !(await holdsTar(archive))) return yield gunzipped(archive);
  if (!isGzip && (startsWith(head, "504b0304") || !isTar(head))) {
    const [other] = Object.entries(OTHER_MAGIC).find(([, magic]) => startsWith(head, magic)) ?? [];
    if (other) throw badArchive(`it is packed with ${other}`);
    const zip = await findZip(handle, stats.size);
    if (zip) return yield* (await import("./read-zip.js")).readZip(archive, zip);
  }
  const oneFile = "it is one gzip file, not a tar; to unpack that, end its name in .gz alone";
  const refuse = (problem: string): ApiError => badArchive(problem === NO_TAR && isGzip ? oneFile : problem);
  if (archive.encoding)
    archive.warn("encoding was ignored: it is for a zip, and a tar's names keep their bytes");
  yield* readAnyTar(tarBytes(archive), refuse);
}
