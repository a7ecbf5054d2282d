import { createHash, type Hash } from "node:crypto";
import { createReadStream } from "node:fs";
import { pipeline, Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { createGunzip } from "node:zlib";
import { ApiError } from "../../contract/api-error.js";
import type { Entry } from "../../homes/tar/entry.js";
import { damaged, readTar } from "../../homes/tar/read-tar.js";
import { END_OF_TAR, writeTar } from "../../homes/tar/write-tar.js";
import type { Dumped } from "../../host/back-end/share.js";
import { codeOf, messageOf, OperatorError } from "../../support/errors.js";
import type { Layout } from "./database-layout.js";
import type { Owners } from "./owners.js";

export const FORMAT = 2;
export const MANIFEST = "panelgate.json";
/** Names the dumps that could not be finished. Format 1 has none. */
export const GAPS = "gaps.json";
const CHECKSUM = "checksum";
const PART_BYTES = 4 * 1024 * 1024;

/** The archive's first entry. Then come database/, the stores, the folders that `rootsOf` names, and the checksum. */
export interface Manifest {
  readonly format: number;
  readonly release: string;
  readonly createdAt: string;
  readonly dataDir: string;
  readonly hasHostedHomes: boolean;
  readonly hasMasterKey: boolean;
  /** Of the master keys that its secrets need, in hex. */
  readonly fingerprints: readonly string[];
  readonly database: Layout;
  /** The back ends whose stores it holds, each with its dumps. Format 1 has neither this nor `owners`. */
  readonly stores?: Readonly<Record<string, readonly Dumped[]>>;
  readonly owners?: Owners;
}

export function entryOf(path: string, bytes: Buffer): Entry {
  return {
    type: "file",
    path,
    mode: 0o600,
    modified: Date.now() * 1000,
    size: bytes.length,
    content: [bytes],
  };
}

/** A tar entry states its length first, so a stream travels as numbered files in a folder. */
export async function* inParts(folder: string, bytes: AsyncIterable<Buffer>): AsyncGenerator<Entry> {
  const chunks: Buffer[] = [];
  let [size, number] = [0, 0];
  const nextPart = (): Entry =>
    entryOf(`${folder}/${String(++number).padStart(6, "0")}`, Buffer.concat(chunks.splice(0)));
  for await (const chunk of bytes) {
    chunks.push(chunk);
    size += chunk.length;
    if (size < PART_BYTES) continue;
    yield nextPart();
    size = 0;
  }
  if (size > 0) yield nextPart();
}

export const dumpPath = (backEnd: string, { name }: Dumped): string => `dumps/${backEnd}/${name}`;

export const textOf = ({ content }: Entry): Promise<string> => text(Readable.from(content));

function hashed(entry: Entry, hash: Hash): Entry {
  const { type, path, mode, size, target = "", owner } = entry;
  hash.update(JSON.stringify([type, path, mode, size, target, owner?.uid, owner?.gid]));
  async function* content(): AsyncGenerator<Buffer> {
    for await (const chunk of entry.content) {
      hash.update(chunk);
      yield chunk;
    }
  }
  return { ...entry, content: content() };
}

/** A tar file, yet to be compressed. */
export async function* packArchive(entries: AsyncIterable<Entry>): AsyncGenerator<Buffer> {
  async function* withChecksum(): AsyncGenerator<Entry> {
    const hash = createHash("sha256");
    for await (const entry of entries) yield hashed(entry, hash);
    yield entryOf(CHECKSUM, Buffer.from(hash.digest("hex")));
  }
  yield* writeTar(withChecksum());
  yield END_OF_TAR;
}

/** Ends without an error only if the archive is whole. `blamingArchive` words the errors. */
export async function* readArchive(file: string): AsyncGenerator<Entry> {
  const hash = createHash("sha256");
  for await (const entry of readTar(pipeline(createReadStream(file), createGunzip(), () => {}))) {
    if (entry.path === CHECKSUM) {
      if ((await textOf(entry)) === hash.digest("hex")) return;
      throw damaged("its checksum is wrong");
    }
    const counted = hashed(entry, hash);
    yield counted;
    for await (const _unread of counted.content);
  }
  throw damaged("it is cut short");
}

export function blamingArchive(file: string): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof ApiError || error instanceof SyntaxError || codeOf(error)?.startsWith("Z_")))
      throw error;
    const cause = error instanceof ApiError ? error.details.replace(/^.*damaged: /, "") : messageOf(error);
    throw new OperatorError(`${file} is damaged, or is not the backup of an installation: ${cause}.`);
  };
}
