import type { FileHandle } from "node:fs/promises";
import { lostRace } from "../contract/api-error.js";

const CHUNK_BYTES = 256 * 1024;

/** Exactly `size` bytes, whatever happens to the file meanwhile, or an error. */
export async function* chunksOf(handle: FileHandle, size: number, start = 0): AsyncGenerator<Buffer> {
  for (let done = 0; done < size; ) {
    const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, size - done));
    const { bytesRead } = await handle.read(buffer, 0, buffer.length, start + done);
    if (bytesRead === 0) throw lostRace("A file shrank while it was being read; try again");
    done += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}
