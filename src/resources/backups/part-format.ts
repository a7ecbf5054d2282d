// One domain's part of an archive. docs/backups.md describes it.
import { createHash } from "node:crypto";
import type { FileHandle } from "node:fs/promises";
import { json } from "node:stream/consumers";
import { ApiError } from "../../contract/api-error.js";
import { chunksOf } from "../../core/file-chunks.js";
import { type Bytes, CHUNK_BYTES, type Entry, type RawPath, rawBytes } from "../../homes/tar/entry.js";
import { damaged, readTar } from "../../homes/tar/read-tar.js";
import type { Loss } from "../domains/losses.js";
import type { SavedRecords } from "./save-records.js";

export const FORMAT = { format: "panelgate-backup", version: 2 } as const;

/** The folders of a part, in their order. Each holds the entries of one source, such as a home. */
const SECTIONS = ["databases", "mail", "files"] as const;
export type Section = (typeof SECTIONS)[number];

export interface Manifest {
  readonly format: string;
  readonly version: number;
  readonly backup_id: string;
  readonly created_at: string;
  readonly domain_name: string;
  readonly username: string;
  /** The trees in the section "files", relative to the home. */
  readonly paths: readonly string[];
  /** The names of the dumps in the section "databases". */
  readonly databases?: readonly string[];
  /** The addresses in the section "mail". */
  readonly mailboxes?: readonly string[];
  /** What an earlier restore had lost. Format 1 has no such list, and may lack data without saying so. */
  readonly lost?: readonly { readonly name: string; readonly loss: Loss }[];
}

export interface PartHead {
  readonly manifest: Manifest;
  readonly records: SavedRecords;
}

const ESCAPES: Record<string, string> = { "\\": "\\\\", "\n": "\\n", "\r": "\\r" };

/** As sha256sum writes it. */
export function checksumLine(sha256: string, path: RawPath): string {
  const escaped = path.replace(/[\\\n\r]/g, (char) => ESCAPES[char] as string);
  return `${escaped === path ? "" : "\\"}${sha256}  ${escaped}\n`;
}

/** The checksums wait in `spool`, as a site with a million files has more than memory should hold. */
export async function* partEntries(
  { manifest, records }: PartHead,
  sections: Record<Section, AsyncIterable<Entry>>,
  spool: FileHandle,
): AsyncGenerator<Entry> {
  const modified = Date.parse(manifest.created_at) * 1000;
  const file = (path: string, size: number, content: Bytes): Entry => ({
    type: "file",
    path,
    mode: 0o600,
    modified,
    size,
    content,
  });

  async function* listed(): AsyncGenerator<Entry> {
    for (const [name, value] of Object.entries({ manifest, records })) {
      const text = Buffer.from(`${JSON.stringify(value, null, 2)}\n`);
      yield file(`${name}.json`, text.length, [text]);
    }
    for (const section of SECTIONS) {
      for await (const entry of sections[section]) yield { ...entry, path: `${section}/${entry.path}` };
    }
  }

  let lines = "";
  async function* summed({ type, path, content }: Entry): AsyncGenerator<Buffer> {
    if (type !== "file") return;
    const hash = createHash("sha256");
    for await (const chunk of content) {
      hash.update(chunk);
      yield chunk;
    }
    lines += checksumLine(hash.digest("hex"), path);
    if (lines.length < CHUNK_BYTES) return;
    await spool.appendFile(rawBytes(lines));
    lines = "";
  }

  for await (const entry of listed())
    yield { ...entry, path: `${manifest.domain_name}/${entry.path}`, content: summed(entry) };
  await spool.appendFile(rawBytes(lines));
  const { size } = await spool.stat();
  yield file(`${manifest.domain_name}/SHA256SUMS`, size, chunksOf(spool, size));
}

/** Reads no further than the part's first two entries. */
export async function readHead(tar: AsyncIterable<Buffer>): Promise<PartHead> {
  let manifest: Manifest | undefined;
  for await (const { content } of readTar(tar)) {
    const value = await json(content as AsyncIterable<Buffer>);
    if (manifest) return { manifest, records: value as SavedRecords };
    manifest = value as Manifest;
    if (manifest.version > FORMAT.version)
      throw new ApiError(
        "CONFLICT",
        `The archive's format, version ${manifest.version}, needs a later Panelgate`,
      );
  }
  throw damaged("it has no manifest or no records");
}

/** A section's entries, with the paths that its source gave them. It reads no further than their end. */
export async function* readSection(tar: AsyncIterable<Buffer>, section: Section): AsyncGenerator<Entry> {
  const later: readonly unknown[] = SECTIONS.slice(SECTIONS.indexOf(section) + 1);
  for await (const entry of readTar(tar)) {
    const [, folder, ...names] = entry.path.split("/");
    if (later.includes(folder)) return;
    if (folder === section) yield { ...entry, path: names.join("/") };
  }
}
