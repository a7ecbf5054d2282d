import { createHash } from "node:crypto";
import type { FileHandle } from "node:fs/promises";
import { tmpdir } from "node:os";
import type { Transform } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createBrotliDecompress, createGunzip, createInflate } from "node:zlib";
import { MIB } from "../contract/limits.js";
import { openNameless } from "../support/private-file.js";
import type { Caller } from "./proxy-caller.js";
import { ProxyRefusal } from "./proxy-refusal.js";

const IN_MEMORY = 64 * 1024;
/** Just above the largest that the server takes. */
const MAX_BODY = 257 * MIB;
const MAX_HELD = 1024 * MIB;
const FRAME_HEADER_BYTES = 5;

const INFLATERS = new Map<string, () => Transform>([
  ["gzip", createGunzip],
  ["deflate", createInflate],
  ["br", createBrotliDecompress],
]);

/** A whole body: its signature travels before it, so none can be sent until all has come. */
export interface HeldBody {
  readonly size: number;
  chunks(start?: number): AsyncIterable<Buffer>;
}

let held = 0;

/** Keeps the body while `use` runs: its last bytes in memory, and any before those on disk. */
export async function withBody(caller: Caller, use: (body: HeldBody) => Promise<void>): Promise<void> {
  const tail = Buffer.allocUnsafe(IN_MEMORY);
  let file: FileHandle | undefined;
  let [size, stored] = [0, 0];

  async function* chunks(start = 0): AsyncGenerator<Buffer> {
    for (let at = start; file && at < stored; ) {
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(IN_MEMORY), 0, IN_MEMORY, at);
      yield buffer.subarray(0, bytesRead);
      at += bytesRead;
    }
    yield tail.subarray(Math.max(0, start - stored), size - stored);
  }

  try {
    for await (const chunk of caller.body.iterator({ destroyOnReturn: false })) {
      const waiting = size - stored;
      size += chunk.length;
      held += chunk.length;
      if (size > MAX_BODY)
        throw new ProxyRefusal("resource_exhausted", `A body must be ${MAX_BODY / MIB} MiB at most.`);
      if (held > MAX_HELD) throw new ProxyRefusal("unavailable", "Too much is being uploaded: try again.");
      if (size - stored <= IN_MEMORY) chunk.copy(tail, waiting);
      else {
        file ??= await openNameless(tmpdir());
        await file.appendFile(Buffer.concat([tail.subarray(0, waiting), chunk]));
        stored = size;
      }
    }
    // On HTTP/2 a body that was cut short ends like a whole one, and it must not be signed.
    caller.gone.throwIfAborted();
    await use({ size, chunks });
  } finally {
    held -= size;
    await file?.close();
  }
}

/** Where the message starts in the body, and how it is compressed. */
async function layoutOf({ headers }: Caller, body: HeldBody): Promise<[start: number, encoding: unknown]> {
  const protocol = /^application\/(grpc|connect)/i.exec(headers["content-type"] ?? "")?.[1]?.toLowerCase();
  if (!protocol) return [0, headers["content-encoding"]];
  const first = await body.chunks()[Symbol.asyncIterator]().next();
  const encoding = headers[protocol === "grpc" ? "grpc-encoding" : "connect-content-encoding"];
  return [FRAME_HEADER_BYTES, first.value[0] === 1 && encoding];
}

/** The SHA-256 of what a signature covers: the message, before its compression and its frame. */
export async function digestOf(caller: Caller, body: HeldBody): Promise<string> {
  const [start, encoding] = await layoutOf(caller, body);
  const hash = createHash("sha256");
  async function absorb(chunks: AsyncIterable<Buffer>): Promise<void> {
    let size = 0;
    for await (const chunk of chunks) {
      size += chunk.length;
      if (size > MAX_BODY) return;
      hash.update(chunk);
    }
  }
  const inflater = body.size > start && INFLATERS.get(String(encoding).trim().toLowerCase());
  // The server refuses what does not inflate, or inflates too far, and says why in the caller's protocol.
  if (inflater) await pipeline(body.chunks(start), inflater(), absorb).catch(() => {});
  else await absorb(body.chunks(start));
  return hash.digest("hex");
}
