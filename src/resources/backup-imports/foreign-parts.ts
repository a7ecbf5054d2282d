import { quote } from "../../contract/api-error.js";
import { MIB } from "../../contract/limits.js";
import { type Entry, toRaw } from "../../homes/tar/entry.js";
import type { PartHead, Section } from "../backups/part-format.js";
import { startChecksums } from "./checksums.js";
import { badEntry, foreignEntries, invalidArchive, type Source } from "./foreign-entries.js";
import { readManifest, readSavedRecords } from "./foreign-head.js";
import { LAYOUTS } from "./layouts.js";

export interface ForeignPart extends PartHead {
  /** What its two JSON files took. */
  readonly headBytes: number;
  /** To be read in their order, and before the next part is asked for. What is left unread is still checked. */
  readonly sections: Record<Section, AsyncIterable<Entry>>;
}

/** They are held in memory. */
export const MAX_HEAD_BYTES = 32 * MIB;

/** Reads each domain's part of an archive from anywhere, and refuses one that is not laid out as ours are. */
export async function* foreignParts(source: Source): AsyncGenerator<ForeignPart> {
  const entries = foreignEntries(source);
  let next: Entry | undefined;

  /** Passes over the entries that tar makes for a part's own folder and for its sections. */
  async function advance(): Promise<void> {
    do next = (await entries.next()).value;
    while (next?.type === "folder" && next.path.split("/").length <= 2);
  }

  async function* readPart(folder: string): AsyncGenerator<ForeignPart> {
    const checksums = startChecksums();
    let headBytes = 0;

    function due(name: string): Entry {
      if (next?.path === `${folder}/${name}` && next.type === "file") return next;
      throw next
        ? badEntry(next, `is where ${name} should be`)
        : invalidArchive(`The archive ends before ${name}`);
    }

    async function readJson<Value>(name: string, read: (entry: Entry) => Promise<Value>): Promise<Value> {
      const entry = due(name);
      headBytes += entry.size;
      if (headBytes > MAX_HEAD_BYTES) throw badEntry(entry, `has over ${MAX_HEAD_BYTES / MIB} MiB`);
      const value = await read({ ...entry, content: checksums.noting({ ...entry, path: name }) });
      await advance();
      return value;
    }

    async function* within(section: string): AsyncGenerator<Entry> {
      const prefix = `${folder}/${section}/`;
      while (next?.path.startsWith(prefix)) {
        const content = checksums.noting({ ...next, path: next.path.slice(folder.length + 1) });
        yield { ...next, path: next.path.slice(prefix.length), content };
        for await (const _unread of content);
        await advance();
      }
    }

    const manifest = await readJson("manifest.json", readManifest);
    const records = await readJson("records.json", readSavedRecords);
    const { domain_name } = manifest;
    if (toRaw(domain_name) !== folder || records.domain.domain_name !== domain_name)
      throw invalidArchive(`The part for ${quote(domain_name)} has another domain's folder or records`);
    const layouts = Object.entries(LAYOUTS).map(
      ([name, layout]) => [name, layout(within(name), manifest)] as const,
    );
    yield { manifest, records, headBytes, sections: Object.fromEntries(layouts) as never };
    for (const [, section] of layouts) for await (const _unread of section);
    if (!(await checksums.agreeWith(due("SHA256SUMS").content)))
      throw invalidArchive(
        `The archive is damaged: the files of ${quote(domain_name)} do not match its SHA256SUMS`,
      );
    await advance();
  }

  try {
    await advance();
    if (!next) throw invalidArchive("The archive holds no domain");
    while (next) yield* readPart((next as Entry).path.split("/")[0] as string);
  } finally {
    await entries.return(undefined);
  }
}
