// A restore skips what its manifest does not name, and so would lose it. Here the two must agree.
import { posix } from "node:path";
import { quote } from "../../contract/api-error.js";
import { isWithin, MAX_DEPTH } from "../../homes/disk/confine.js";
import { type Entry, spelledToRaw } from "../../homes/tar/entry.js";
import type { Manifest, Section } from "../backups/part-format.js";
import { badEntry, invalidArchive } from "./foreign-entries.js";

/** Passes on a section's entries if they are what the manifest promises. */
type Layout = (entries: AsyncIterable<Entry>, manifest: Manifest) => AsyncGenerator<Entry>;

function assertNoneMissing({ domain_name }: Manifest, [missing]: Iterable<string>): void {
  if (missing !== undefined)
    throw invalidArchive(
      `The archive lacks ${quote(missing)}, which the manifest of ${quote(domain_name)} names`,
    );
}

async function* dumps(entries: AsyncIterable<Entry>, manifest: Manifest): AsyncGenerator<Entry> {
  const pieces = new Map(manifest.databases?.map((name) => [name, 0]));
  for await (const entry of entries) {
    if (entry.type === "folder" && pieces.has(entry.path)) continue;
    const [, name = "", number] = /^([^/]+)\/(\d{6,})\.sql$/.exec(entry.path) ?? [];
    if (entry.type !== "file" || pieces.get(name) !== Number(number) - 1)
      throw badEntry(entry, "is not the next piece of a dump that the manifest names");
    pieces.set(name, Number(number));
    yield entry;
  }
  assertNoneMissing(
    manifest,
    [...pieces.keys()].filter((name) => pieces.get(name) === 0),
  );
}

/** A mailbox's files come together. The mail back end judges their names, and trusts none. */
async function* mail(entries: AsyncIterable<Entry>, manifest: Manifest): AsyncGenerator<Entry> {
  const awaited = new Set(manifest.mailboxes);
  let current: string | undefined;
  for await (const entry of entries) {
    if (entry.type === "folder") continue;
    const [email = "", name] = entry.path.split("/");
    if (entry.type !== "file" || !name || (email !== current && !awaited.delete(email)))
      throw badEntry(entry, "is not a file of a mailbox that the manifest names");
    current = email;
    yield entry;
  }
  assertNoneMissing(manifest, awaited);
}

/** Each entry is the top of a tree, or lies in a folder that came before it, and so never behind a link. */
async function* trees(entries: AsyncIterable<Entry>, manifest: Manifest): AsyncGenerator<Entry> {
  const awaited = new Set(manifest.paths.map(spelledToRaw));
  const trail: string[] = [];
  for await (const entry of entries) {
    const { type, path } = entry;
    while (trail.length > 0 && trail.at(-1) !== posix.dirname(path)) trail.pop();
    if (trail.length === 0 && !awaited.delete(path)) {
      if (type === "folder" && [...awaited].some((top) => isWithin(top, path))) continue;
      throw badEntry(entry, "is outside the folders that came before it, and the manifest's paths");
    }
    if (trail.length > MAX_DEPTH) throw badEntry(entry, `is over ${MAX_DEPTH} levels deep`);
    if (type === "folder") trail.push(path);
    yield entry;
  }
  assertNoneMissing(manifest, awaited);
}

/** In the order in which a part has them. */
export const LAYOUTS: Record<Section, Layout> = { databases: dumps, mail, files: trees };
