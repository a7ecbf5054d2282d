import type { FileHandle } from "node:fs/promises";
import { posix } from "node:path";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { ApiError, invalidField, quote } from "../../contract/api-error.js";
import { chunksOf } from "../../core/file-chunks.js";
import { buildTree, type TreeBuilder } from "../disk/build-tree.js";
import { inHome, isReserved, MAX_DEPTH, namesIn, reservedName } from "../disk/confine.js";
import { findFile } from "../disk/entries.js";
import { openFile } from "../disk/folder.js";
import { mergeInto } from "../disk/merge.js";
import { type Charge, openBudget, type Quota } from "../disk/quota.js";
import { readWhole } from "../disk/reading.js";
import { shown } from "../disk/refusals.js";
import { staging } from "../disk/staging.js";
import { newInodes } from "../disk/writing.js";
import { fromRaw, type Packed, type RawPath, toRaw } from "../tar/entry.js";
import { NO_TAR, readAnyTar } from "../tar/read-tar.js";
import { badArchive, blamingArchive } from "./packed.js";

const MAX_ENTRIES = 250_000;
const MAX_NAME_BYTES = 255;
const GZIP_MAGIC = "1f8b";

export interface Extraction {
  readonly archive: string;
  readonly destination: string;
  readonly overwrite: boolean;
  readonly quota: Quota;
}

export interface Extracted {
  readonly path: string;
  readonly entries: number;
  readonly size: number;
}

const named = (path: RawPath): string => quote(fromRaw(path));

const escapes = (path: RawPath, what: string): ApiError =>
  new ApiError("NOT_PERMITTED", `The archive's entry ${named(path)} leads out of ${what}`);

/** `base` is the destination's names. */
function namesOf(path: RawPath, base: readonly RawPath[]): RawPath[] {
  const names = namesIn(path);
  if (path.startsWith("/") || names.includes("..")) throw escapes(path, "the folder that it is extracted to");
  if (isReserved(base[0] ?? names[0] ?? "")) throw reservedName();
  const isTooLong =
    base.length + names.length > MAX_DEPTH || names.some((name) => name.length > MAX_NAME_BYTES);
  if (isTooLong || path.includes("\0")) throw badArchive(`no file can have the path ${named(path)}`);
  return names;
}

/** A target may climb only at its start. After a name, which may be another link, ".." could lead anywhere. */
function assertLinkStays(path: RawPath, folder: readonly RawPath[], target: RawPath): void {
  if (target === "" || target.includes("\0")) throw badArchive(`the link ${named(path)} has no valid target`);
  const climbsLate = namesIn(target).some(
    (name, index, all) => name === ".." && index > 0 && all[index - 1] !== "..",
  );
  const [first = ""] = namesIn(posix.join(...folder, target));
  if (target.startsWith("/") || climbsLate || first === ".." || isReserved(first))
    throw escapes(path, "the home");
}

async function addPacked(builder: TreeBuilder, packed: Packed, base: readonly RawPath[]): Promise<void> {
  const { path, target = "" } = packed;
  const names = namesOf(path, base);
  // "./" is the destination itself, which keeps its permissions.
  if (names.length === 0 && packed.type === "folder") return;
  if (names.length === 0) throw badArchive(`no file can have the path ${named(path)}`);
  // As under the usual umask, and never unreadable for the owner.
  const mode = (packed.mode & 0o755) | 0o400;
  const modified = new Date(packed.modified / 1000).getTime() >= 0 ? packed.modified : 0;
  if (packed.type === "link") assertLinkStays(path, [...base, ...names.slice(0, -1)], target);
  if (packed.type !== "hard link") return builder.add({ ...packed, mode, modified });
  if (!(await builder.repeat(namesOf(target, base), { path, mode, modified })))
    throw badArchive(`${named(path)} is a hard link to no earlier file`);
}

/** Takes off one layer of gzip, if there is one. */
async function* inflated(chunks: AsyncGenerator<Buffer>): AsyncGenerator<Buffer> {
  const { value: first = Buffer.alloc(0) } = await chunks.next();
  async function* all(): AsyncGenerator<Buffer> {
    yield first;
    yield* chunks;
  }
  const isGzip = first.toString("hex", 0, 2) === GZIP_MAGIC;
  // An error in the pipeline comes out of the stream that it returns.
  yield* isGzip ? pipeline(all, createGunzip({ chunkSize: 256 * 1024 }), () => {}) : all();
}

async function* entriesOf(handle: FileHandle, size: number, chargeAhead: Charge): AsyncGenerator<Packed> {
  const magic = (await readWhole(handle, Math.min(size, 4))).toString("hex");
  if (magic === "504b0304" || magic === "504b0506") {
    const { unpackZip } = await import("./zip.js");
    // A zip states every length up front, so one that cannot fit is refused before any is inflated.
    for await (const entry of unpackZip(handle, size)) chargeAhead({ bytes: entry.size });
    return yield* unpackZip(handle, size);
  }
  const refuse = (problem: string): ApiError =>
    badArchive(
      problem === NO_TAR && magic.startsWith(GZIP_MAGIC) ? "it is one gzip file, not a tar" : problem,
    );
  // Twice, since a web server may gzip a .tar.gz again.
  yield* readAnyTar(blamingArchive(inflated(inflated(chunksOf(handle, size)))), refuse);
}

/** Unpacks out of sight, so that a refusal at the last entry still changes nothing. */
export function extract(root: string, request: Extraction): Promise<Extracted> {
  return inHome(root, async (home) => {
    const archive = await findFile(home, request.archive, "archive_path");
    const to = await home.locate(request.destination);
    if (to.stats && !to.stats.isDirectory())
      throw invalidField("destination_path", `must be a folder, and ${shown(to.path)} is not`);
    const charge = await openBudget(home.top, request.quota);
    charge({ inodes: newInodes(to) });
    const result = { path: to.path, entries: 0, size: 0 };

    let ahead = 0;
    function chargeAhead({ bytes = 0 }: Parameters<Charge>[0]): void {
      ahead += bytes;
      charge({ bytes: ahead });
      charge({ bytes: -ahead });
    }

    const [handle, { size }] = await openFile(archive.location);
    await staging(home, async (staged) => {
      await buildTree(staged, charge, async (builder) => {
        for await (const packed of blamingArchive(entriesOf(handle, size, chargeAhead))) {
          if (++result.entries > MAX_ENTRIES) throw badArchive(`it has over ${MAX_ENTRIES} entries`);
          result.size += packed.size;
          await addPacked(builder, packed, namesIn(toRaw(to.path)));
        }
      });
      await mergeInto(home, [{ from: staged, to }], request.overwrite);
    }).finally(() => handle.close());
    return result;
  });
}
