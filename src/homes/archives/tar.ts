import { Header, Parser, Pax, type ReadEntry } from "tar";
import type { Member } from "../disk/members.js";
import type { Bytes } from "../disk/staging.js";
import { badArchive, blamingArchive, type Packed } from "./packed.js";

const BLOCK = 512;
/** Headers and padding are outside the quota, so a few compressed bytes could stand for any amount of them. */
const MAX_BYTES_BETWEEN_ENTRIES = 4 * 1024 * 1024;

const TYPES = { file: "File", folder: "Directory", link: "SymbolicLink" } as const;

export async function* packTar(members: AsyncIterable<Member>): AsyncGenerator<Uint8Array> {
  for await (const member of members) {
    const size = member.kind === "file" ? member.size : 0;
    const fields = {
      path: member.names.join("/") + (member.kind === "folder" ? "/" : ""),
      linkpath: member.kind === "link" ? member.target : undefined,
      mtime: member.modified,
      size,
    };
    const header = new Header({ ...fields, type: TYPES[member.kind], mode: member.mode, uid: 0, gid: 0 });
    if (header.encode()) yield new Pax(fields).encode();
    yield header.block as Buffer;
    if (member.kind === "file") yield* member.bytes;
    if (size % BLOCK > 0) yield Buffer.alloc(BLOCK - (size % BLOCK));
  }
  yield Buffer.alloc(2 * BLOCK);
}

/** Each header, followed by its content. The parser is fed one chunk at a time, so it never runs ahead. */
async function* parse(archive: Bytes): AsyncGenerator<ReadEntry | Buffer> {
  const found: (ReadEntry | Buffer)[] = [];
  let failure: unknown;
  const parser = new Parser({ strict: true, brotli: false, zstd: false });
  parser.on("error", (error) => (failure ??= error));
  parser.on("ignoredEntry", (entry: ReadEntry) => found.push(entry));
  parser.on("entry", (entry: ReadEntry) => {
    found.push(entry);
    entry.on("data", (chunk) => found.push(chunk));
  });

  let idleBytes = 0;
  for await (const chunk of archive) {
    parser.write(chunk as Buffer);
    if (failure) throw failure;
    idleBytes = found.length > 0 ? 0 : idleBytes + chunk.length;
    if (idleBytes > MAX_BYTES_BETWEEN_ENTRIES) throw badArchive("it has too much padding");
    yield* found.splice(0);
  }
  parser.end();
  if (failure) throw failure;
  yield* found;
}

export async function* unpackTar(archive: Bytes): AsyncGenerator<Packed> {
  const parts = blamingArchive(parse(archive));
  async function* content(size: number): AsyncGenerator<Uint8Array> {
    for (let left = size; left > 0; ) {
      const { value } = await parts.next();
      if (!Buffer.isBuffer(value) || value.length > left) throw badArchive("a file has the wrong length");
      left -= value.length;
      yield value;
    }
  }

  for await (const entry of parts) {
    if (Buffer.isBuffer(entry)) throw badArchive("an entry that is not a file has content");
    const { type, size, linkpath: target = "" } = entry;
    const common = { path: String(entry.path), mode: entry.mode, modified: entry.mtime };
    if (!Number.isSafeInteger(size) || size < 0) throw badArchive("a file has no valid length");
    if (type === "Directory") yield { ...common, kind: "folder" };
    else if (type === "SymbolicLink") yield { ...common, kind: "link", target: String(target) };
    else if (type === "Link") yield { ...common, kind: "hard link", target: String(target) };
    else if (type === "File" || type === "OldFile" || type === "ContiguousFile")
      yield { ...common, kind: "file", size, bytes: content(size) };
    else yield { ...common, kind: "other" };
  }
}
