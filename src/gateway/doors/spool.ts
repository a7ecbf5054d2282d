import { createHash } from "node:crypto";
import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { ApiError } from "../../contract/api-error.js";
import { MIB } from "../../contract/limits.js";
import { chunksOf } from "../../core/file-chunks.js";
import type { StoredBody } from "../../signing/verify.js";
import { openNameless } from "../../support/private-file.js";
import { MINUTE } from "../../support/time.js";
import { type Call, headerOf, MAX_UPLOAD_TIME } from "../interceptors/call.js";
import type { DoorParts } from "./door.js";
import { consume, tooLarge } from "./read-body.js";

/** Room for the boundaries and the other fields, beside a file of the largest size. */
const FORM_ALLOWANCE = 64 * 1024;
const BATCH_BYTES = 256 * 1024;

/** Stores a body on disk until its call ends. `limit` is the largest file in it. */
export type Spool = (call: Call, body: Readable, limit: number) => Promise<StoredBody>;

export function createSpool({ settings, timeouts, clock }: DoorParts): Spool {
  const folder = join(settings.dataDir, "spool");
  const capacity = settings.uploadSpoolMb * MIB;
  const usedByKey = new Map<string, number>();
  let used = 0;

  function account(apiKey: string, bytes: number): void {
    used += bytes;
    const own = (usedByKey.get(apiKey) ?? 0) + bytes;
    if (own === 0) usedByKey.delete(apiKey);
    else usedByKey.set(apiKey, own);
    // Nothing here is verified yet, so whoever knows one key's name must not be able to fill it all.
    if (bytes > 0 && (used > capacity || own > capacity / 2))
      throw new ApiError("UNAVAILABLE", "Uploads in flight have filled their space; try again", {
        retryAfter: 5,
      });
  }

  return async (call, body, limit) => {
    const most = limit + FORM_ALLOWANCE;
    if (Number(call.headers["content-length"]) > most) throw tooLarge(limit);
    const apiKey = headerOf(call, "x-api-key") ?? "";
    await mkdir(folder, { recursive: true, mode: 0o700 });
    const handle = await openNameless(folder);
    const hash = createHash("sha256");
    const batch: Buffer[] = [];
    let [size, stored] = [0, 0];
    let writing = Promise.resolve();
    call.onEnd.push(() => {
      account(apiKey, -size);
      // Closing waits for a write that is under way.
      handle.close().catch(() => {});
    });

    const flush = (): Promise<void> => {
      const bytes = Buffer.concat(batch.splice(0));
      stored = size;
      writing = writing.then(() => handle.appendFile(bytes));
      return writing;
    };
    await consume(body, timeouts.silence, (chunk) => {
      if (size + chunk.length > most) throw tooLarge(limit);
      if (clock() - call.receivedAt > MAX_UPLOAD_TIME)
        throw new ApiError(
          "REQUEST_TIMEOUT",
          `An upload must end within ${MAX_UPLOAD_TIME / MINUTE} minutes`,
        );
      size += chunk.length;
      account(apiKey, chunk.length);
      hash.update(chunk);
      batch.push(chunk);
      return size - stored >= BATCH_BYTES ? flush() : undefined;
    });
    await flush();
    return { sha256: hash.digest("hex"), chunks: () => chunksOf(handle, size) };
  };
}
