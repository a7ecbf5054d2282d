// Most of a site's bytes are pictures and video, on which zlib spends the most time and saves nothing.
import { promisify } from "node:util";
import { constants, crc32, deflateRaw } from "node:zlib";
import type { Bytes } from "../tar/entry.js";

const BLOCK_BYTES = 256 * 1024;
/** Fewer than the thread pool's four, which also reads the files. */
const BLOCKS_AT_ONCE = 3;
const LEVEL = 2;
/** A prime, so that the sample does not fall in step with records of a fixed length. */
const SAMPLE_STRIDE = 61;
/** How much likelier than by chance two bytes may be equal, in what counts as compressed already. */
const NOISE_LIMIT = 1.5;

/** RFC 1952: deflate, no name, no time, Unix. */
const HEADER = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3]);
const LAST_BLOCK = [0x03, 0x00];

function isNoise(block: Buffer): boolean {
  const counts = new Uint32Array(256);
  let [samples, equalPairs] = [0, 0];
  for (let at = 0; at < block.length; at += SAMPLE_STRIDE, samples++)
    equalPairs += (counts[block[at] as number] as number)++;
  return equalPairs * 256 < (NOISE_LIMIT * samples * (samples - 1)) / 2;
}

/** Each ends on a byte and none says that it is the last, so they can be joined. */
const deflate = (block: Buffer): Promise<Buffer> =>
  promisify(deflateRaw)(block, {
    level: isNoise(block) ? 0 : LEVEL,
    finishFlush: constants.Z_SYNC_FLUSH,
    chunkSize: block.length + 1024,
  });

/** One ordinary gzip member. It stores what would not shrink, and compresses the rest on several threads. */
export async function* gzip(source: Bytes): AsyncGenerator<Buffer> {
  // Used in turn: a block is filled again only once its output has been taken.
  const blocks: Buffer[] = [];
  const working: Promise<Buffer>[] = [];
  let [turn, filled, checksum, length] = [0, 0, 0, 0];
  const current = (): Buffer => (blocks[turn % BLOCKS_AT_ONCE] ??= Buffer.allocUnsafe(BLOCK_BYTES));

  function begin(): void {
    const block = current().subarray(0, filled);
    checksum = crc32(block, checksum);
    length += filled;
    const output = deflate(block);
    // Its error is thrown where it is awaited.
    output.catch(() => {});
    working.push(output);
    [turn, filled] = [turn + 1, 0];
  }

  yield HEADER;
  for await (const chunk of source) {
    for (let taken = 0; taken < chunk.length; ) {
      if (working.length === BLOCKS_AT_ONCE) yield await (working.shift() as Promise<Buffer>);
      const copied = chunk.copy(current(), filled, taken);
      [taken, filled] = [taken + copied, filled + copied];
      if (filled === BLOCK_BYTES) begin();
    }
  }
  if (filled > 0) begin();
  for (const output of working) yield await output;
  const trailer = Buffer.alloc(LAST_BLOCK.length + 8, Buffer.from(LAST_BLOCK));
  trailer.writeUInt32LE(checksum, LAST_BLOCK.length);
  trailer.writeUInt32LE(length % 2 ** 32, LAST_BLOCK.length + 4);
  yield trailer;
}
