import { unlink } from "node:fs/promises";
import { posix } from "node:path";
import { ApiError, invalidField, quote } from "../../contract/api-error.js";
import { buildTree, type TreeBuilder } from "../disk/build-tree.js";
import { inHome, isReserved, isWithin, MAX_DEPTH, namesIn, reservedName } from "../disk/confine.js";
import { findFile, findMovable } from "../disk/entries.js";
import { openFile, statOf } from "../disk/folder.js";
import { mergeInto } from "../disk/merge.js";
import { openBudget, type Quota } from "../disk/quota.js";
import { shown } from "../disk/refusals.js";
import { staging } from "../disk/staging.js";
import { newInodes } from "../disk/writing.js";
import { fromRaw, type Packed, type RawPath, spelledToRaw, toRaw } from "../tar/entry.js";
import { entriesOf } from "./formats.js";
import { assertFewEnough, badArchive, blamingArchive } from "./packed.js";

const MAX_NAME_BYTES = 255;

export interface Extraction {
  readonly archive: string;
  readonly destination: string;
  /** The home as the account sees it. */
  readonly homePath: string;
  /** That of the names in a zip that does not say. */
  readonly encoding?: string;
  readonly removeArchive?: boolean;
  readonly overwrite: boolean;
  readonly quota: Quota;
}

export interface Extracted {
  readonly path: string;
  readonly entries: number;
  readonly size: number;
  readonly warnings: readonly string[];
  /** The archive's path, if it was removed. */
  readonly removed?: string;
}

interface Site {
  /** The destination's names. */
  readonly base: readonly RawPath[];
  /** What an absolute link may call the home. */
  readonly homePaths: readonly string[];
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

/** An absolute target in the home becomes relative, which holds wherever the home really is. */
function relativeTarget(folder: readonly RawPath[], target: RawPath, { homePaths }: Site): RawPath {
  if (!target.startsWith("/") || namesIn(target).includes("..")) return target;
  const plain = posix.normalize(target);
  const home = homePaths.map(toRaw).find((each) => isWithin(plain, each));
  return home === undefined ? target : posix.relative(posix.join(home, ...folder), plain) || ".";
}

async function addPacked(builder: TreeBuilder, packed: Packed, site: Site): Promise<void> {
  const { path, target = "" } = packed;
  const { base } = site;
  // "./" or "/" is the destination itself, which keeps its permissions.
  if (packed.type === "folder" && namesIn(path).length === 0) return;
  const names = namesOf(path, base);
  if (names.length === 0) throw badArchive(`no file can have the path ${named(path)}`);
  // As under the usual umask, and never unreadable for the owner.
  const mode = (packed.mode & 0o755) | 0o400;
  const modified = new Date(packed.modified / 1000).getTime() >= 0 ? packed.modified : 0;
  if (packed.type === "link") {
    const folder = [...base, ...names.slice(0, -1)];
    const relative = relativeTarget(folder, target, site);
    assertLinkStays(path, folder, relative);
    return builder.add({ ...packed, mode, modified, target: relative });
  }
  if (packed.type !== "hard link") return builder.add({ ...packed, mode, modified });
  if (!(await builder.repeat(namesOf(target, base), { path, mode, modified })))
    throw badArchive(`${named(path)} is a hard link to no earlier file`);
}

/** Unpacks out of sight, so that a refusal at the last entry still changes nothing. */
export function extract(root: string, request: Extraction): Promise<Extracted> {
  return inHome(root, async (home) => {
    const archive = await findFile(home, request.archive, "archive_path");
    const spent = request.removeArchive && (await findMovable(home, request.archive, "archive_path"));
    const to = await home.locate(request.destination);
    if (to.stats && !to.stats.isDirectory())
      throw invalidField("destination_path", `must be a folder, and ${shown(to.path)} is not`);
    const charge = await openBudget(home.top, request.quota);
    charge({ inodes: newInodes(to) });
    const result = { path: to.path, entries: 0, size: 0, warnings: [] as string[] };
    const site = { base: namesIn(spelledToRaw(to.path)), homePaths: [request.homePath, root] };

    const [handle, stats] = await openFile(archive.location);
    const entries = entriesOf({
      handle,
      stats,
      name: spelledToRaw(posix.basename(request.archive)),
      encoding: request.encoding,
      warn: (text) => result.warnings.push(text),
      assertRoom(bytes) {
        charge({ bytes });
        charge({ bytes: -bytes });
      },
      grow(bytes) {
        charge({ bytes });
        result.size += bytes;
      },
    });
    await staging(home, async (staged) => {
      await buildTree(staged, charge, async (builder) => {
        for await (const packed of blamingArchive(entries)) {
          assertFewEnough(++result.entries);
          result.size += packed.size;
          await addPacked(builder, packed, site);
        }
      });
      await mergeInto(home, [{ from: staged, to }], request.overwrite);
    }).finally(() => handle.close());

    // An entry may have taken the archive's place.
    if (!spent || (await statOf(spent.location))?.ino !== spent.stats.ino) return result;
    await unlink(spent.location);
    return { ...result, removed: spent.path };
  });
}
