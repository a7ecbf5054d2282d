import { ApiError } from "../../contract/api-error.js";
import { BLOCK_BYTES, type Entry, OFFSETS, type Packed, paddingAfter } from "./entry.js";
import { describe, type Fields, isHeader, numberAt, readPax, textAt } from "./read-header.js";

const MAX_HEADER_BYTES = 1024 * 1024;
/** Headers and padding are outside any quota, so a few compressed bytes could stand for any amount of them. */
const SPARE_BYTES = { atFirst: 4 * 1024 * 1024, forEachEntry: 128 * 1024 };
const ZEROS = Buffer.alloc(BLOCK_BYTES);
const CUT_SHORT = "it is cut short";
export const NO_TAR = "it does not begin as an archive does";

export const damaged = (problem: string): ApiError =>
  new ApiError("CONFLICT", `The archive is damaged: ${problem}`);

/** Reads v7, ustar, pax and GNU's format, and trusts none of it. `refuse` words the errors. */
export async function* readAnyTar(
  source: AsyncIterable<Buffer>,
  refuse: (problem: string) => Error,
  { hasEndMark = true } = {},
): AsyncGenerator<Packed> {
  const chunks = source[Symbol.asyncIterator]();
  let held: Buffer = Buffer.alloc(0);
  let unread = 0;
  let spare = SPARE_BYTES.atFirst;

  async function* content(mayEnd = false): AsyncGenerator<Buffer> {
    while (unread > 0) {
      const next = held.length > 0 ? { value: held, done: false } : await chunks.next();
      if (next.done && mayEnd) return;
      if (next.done) throw refuse(CUT_SHORT);
      const chunk = next.value.subarray(0, unread);
      held = next.value.subarray(chunk.length);
      unread -= chunk.length;
      yield chunk;
    }
  }

  async function take(length: number, mayEnd = false): Promise<Buffer> {
    spare -= length;
    if (spare < 0) throw refuse("it has too much padding, or too many headers");
    const pieces: Buffer[] = [];
    unread = length;
    for await (const piece of content(mayEnd)) pieces.push(piece);
    return pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces);
  }

  /** What follows a header that is not a file's. */
  async function bodyOf(block: Buffer, most: number): Promise<Buffer> {
    const size = numberAt(block, OFFSETS.size, 12);
    if (!(size >= 0 && size <= most)) throw refuse("a header is malformed, or too long");
    return (await take(size + paddingAfter(size))).subarray(0, size);
  }

  let shared: Fields = {};
  let own: Fields | undefined;
  let [headers, zeroBlocks] = [0, 0];
  try {
    for (;;) {
      const block = await take(BLOCK_BYTES, true);
      // Only at the last byte, since gzip's checksum is there.
      if (block.length === 0) break;
      if (block.length < BLOCK_BYTES || !isHeader(block)) {
        if (block.equals(ZEROS)) zeroBlocks++;
        else if (headers === 0) throw refuse(NO_TAR);
        // POSIX allows any bytes after the end mark.
        else if (zeroBlocks < 2)
          throw refuse(block.length < BLOCK_BYTES ? CUT_SHORT : "a header fails its checksum");
        continue;
      }
      if (zeroBlocks > 0) throw refuse("it has entries after its end mark");
      headers++;
      const flag = textAt(block, OFFSETS.flag, 1);
      if (/[xXgLNK]/.test(flag)) {
        const body = await bodyOf(block, MAX_HEADER_BYTES);
        const fields = /[LNK]/.test(flag)
          ? { [flag === "K" ? "linkpath" : "path"]: textAt(body, 0, body.length) }
          : readPax(body.toString("latin1"));
        if (!fields) throw refuse("a header is malformed");
        // One path or size for every entry could only lose files.
        if (flag === "g") shared = { ...shared, ...fields, path: "", linkpath: "", size: "" };
        else own = { ...own, ...fields };
        continue;
      }
      // A volume's label, and the names that an incremental archive lists for a folder.
      if (flag === "V" || flag === "D") await bodyOf(block, SPARE_BYTES.atFirst);
      const entry = flag === "V" ? undefined : describe(block, { ...shared, ...own });
      own = undefined;
      if (typeof entry === "string") throw refuse(entry);
      if (!entry) continue;
      spare += SPARE_BYTES.forEachEntry;
      unread = entry.size;
      yield { ...entry, content: content() };
      for await (const _unwanted of content());
      await take(paddingAfter(entry.size));
    }
    if (own || (hasEndMark && zeroBlocks === 0)) throw refuse(headers > 0 ? CUT_SHORT : NO_TAR);
  } finally {
    await chunks.return?.();
  }
}

/** Reads a backup, which has plain paths and no hard link. It may come from a process of the tenant's. */
export async function* readTar(source: AsyncIterable<Buffer>): AsyncGenerator<Entry> {
  for await (const entry of readAnyTar(source, damaged, { hasEndMark: false })) {
    if (entry.type === "hard link" || /\0|(^|\/)\.{0,2}(\/|$)/.test(entry.path))
      throw damaged("an entry's path is not a plain relative one");
    yield entry;
  }
}
