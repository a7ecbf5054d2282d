import type { FileHandle } from "node:fs/promises";
import { posix } from "node:path";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { ApiError, invalidField, quote } from "../../contract/api-error.js";
import { buildTree, type TreeBuilder } from "../disk/build-tree.js";
import { inHome, isReserved, MAX_DEPTH, namesIn, reservedName } from "../disk/confine.js";
import { findFile } from "../disk/entries.js";
import { FILE_MODE, FOLDER_MODE, openFile } from "../disk/folder.js";
import { mergeInto } from "../disk/merge.js";
import { type Charge, openBudget, type Quota } from "../disk/quota.js";
import { chunksOf, readWhole } from "../disk/reading.js";
import { shown } from "../disk/refusals.js";
import { staging } from "../disk/staging.js";
import { newInodes } from "../disk/writing.js";
import { badArchive, blamingArchive, type Packed } from "./packed.js";

const MAX_ENTRIES = 250_000;
const MAX_NAME_BYTES = 255;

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

const escapes = (path: string, what: string): ApiError =>
  new ApiError("NOT_PERMITTED", `The archive's entry ${quote(path)} leads out of ${what}`);

/** `base` is the destination's names. */
function namesOf(path: string, base: readonly string[]): string[] {
  const names = namesIn(path);
  if (path.startsWith("/") || names.includes("..")) throw escapes(path, "the folder that it is extracted to");
  if (isReserved(base[0] ?? names[0] ?? "")) throw reservedName();
  const isTooLong =
    base.length + names.length > MAX_DEPTH || names.some((name) => Buffer.byteLength(name) > MAX_NAME_BYTES);
  if (isTooLong || path.includes("\0")) throw badArchive(`no file can have the path ${quote(path)}`);
  return names;
}

/** A target may climb only at its start. After a name, which may be another link, ".." could lead anywhere. */
function assertLinkStays(path: string, folder: readonly string[], target: string): void {
  if (target === "" || target.includes("\0")) throw badArchive(`the link ${quote(path)} has no valid target`);
  const climbsLate = namesIn(target).some(
    (name, index, all) => name === ".." && index > 0 && all[index - 1] !== "..",
  );
  const [first = ""] = namesIn(posix.join(...folder, target));
  if (target.startsWith("/") || climbsLate || first === ".." || isReserved(first))
    throw escapes(path, "the home");
}

async function addPacked(builder: TreeBuilder, packed: Packed, base: readonly string[]): Promise<void> {
  const names = namesOf(packed.path, base);
  // "./" is the destination itself, which keeps its permissions.
  if (names.length === 0 && packed.kind === "folder") return;
  if (packed.kind === "other" || names.length === 0)
    throw badArchive(`${quote(packed.path)} is not a file, a folder or a link`);
  // As under the usual umask, and never unreadable for the owner.
  const mode = ((packed.mode ?? (packed.kind === "folder" ? FOLDER_MODE : FILE_MODE)) & 0o755) | 0o400;
  const modified = packed.modified && packed.modified.getTime() >= 0 ? packed.modified : new Date(0);
  if (packed.kind === "link") assertLinkStays(packed.path, [...base, ...names.slice(0, -1)], packed.target);
  if (packed.kind !== "hard link") return builder.add({ ...packed, names, mode, modified });
  if (!(await builder.repeat(namesOf(packed.target, base), { names, mode, modified })))
    throw badArchive(`${quote(packed.path)} is a hard link to no earlier file`);
}

async function* entriesOf(handle: FileHandle, size: number, chargeAhead: Charge): AsyncGenerator<Packed> {
  const magic = (await readWhole(handle, Math.min(size, 4))).toString("hex");
  if (magic === "504b0304" || magic === "504b0506") {
    const { unpackZip } = await import("./zip.js");
    // A zip states every length up front, so one that cannot fit is refused before any is inflated.
    for await (const entry of unpackZip(handle, size))
      if (entry.kind === "file") chargeAhead({ bytes: entry.size });
    return yield* unpackZip(handle, size);
  }
  const { unpackTar } = await import("./tar.js");
  const bytes = chunksOf(handle, size);
  // An error in the pipeline comes out of the stream that it returns.
  yield* unpackTar(
    magic.startsWith("1f8b") ? pipeline(bytes, createGunzip({ chunkSize: 256 * 1024 }), () => {}) : bytes,
  );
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
          if (packed.kind === "file") result.size += packed.size;
          await addPacked(builder, packed, namesIn(to.path));
        }
      });
      await mergeInto(home, [{ from: staged, to }], request.overwrite);
    }).finally(() => handle.close());
    return result;
  });
}
