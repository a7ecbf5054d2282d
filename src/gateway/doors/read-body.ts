import type { Readable } from "node:stream";
import { promisify } from "node:util";
import { brotliDecompress, gunzip, inflate } from "node:zlib";
import { ApiError, type ApiErrorOptions, quote } from "../../contract/api-error.js";
import { MIB } from "../../contract/limits.js";
import { NO_BODY } from "../../signing/signature.js";
import { codeOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import type { Exchange } from "../listener/exchange.js";
import { holdBody, inTurn } from "./body-budget.js";

const FRAME_HEADER_BYTES = 5;
const COMPRESSED_FLAG = 1;

const INFLATERS = new Map([
  ["gzip", promisify(gunzip)],
  ["deflate", promisify(inflate)],
  ["br", promisify(brotliDecompress)],
]);

export interface BodyLimits {
  readonly bytes: number;
  readonly silence: number;
}

export const REQUEST_COMPRESSIONS = [...INFLATERS.keys()];

const malformed = (details: string, rpcCode?: ApiErrorOptions["rpcCode"]): ApiError =>
  new ApiError("MALFORMED_REQUEST", details, { rpcCode });

export function tooLarge(limit: number): ApiError {
  const details = `The body must be ${limit / MIB} MiB (${limit} bytes) at most, as sent and once inflated`;
  return new ApiError("PAYLOAD_TOO_LARGE", details);
}

/**
 * Feeds `onChunk` until the body ends, and holds the sender back while a promise from it is pending. A
 * refusal leaves the stream open, so that it can be answered.
 */
export function consume(
  body: Readable,
  silence: number,
  onChunk: (chunk: Buffer) => Promise<unknown> | undefined,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const finish = (error?: unknown): void => {
      clearTimeout(timer);
      body.off("data", onData).off("end", finish).off("close", onClose).off("aborted", onClose);
      if (error) reject(error);
      else resolve();
    };
    const onClose = (): void => finish(malformed("The connection closed before the body ended"));
    const onSilence = (): void =>
      finish(new ApiError("REQUEST_TIMEOUT", `The body was silent for ${silence / SECOND} s`));
    const onData = (chunk: Buffer): void => {
      timer.refresh();
      try {
        const stored = onChunk(chunk);
        if (stored) body.pause();
        stored?.then(() => body.resume(), finish);
      } catch (error) {
        finish(error);
      }
    };
    const timer = setTimeout(onSilence, silence);
    // An empty body on HTTP/2 ends with no reader, as while its key was being looked up.
    if (body.readableEnded) finish();
    else if (body.destroyed) onClose();
    else body.on("data", onData).on("end", finish).on("close", onClose).on("aborted", onClose);
  });
}

async function readAll(exchange: Exchange, limits: BodyLimits, framed: boolean): Promise<Buffer> {
  const most = limits.bytes + (framed ? FRAME_HEADER_BYTES : 0);
  if (Number(exchange.headers["content-length"]) > most) throw tooLarge(limits.bytes);
  if (!exchange.body) return Buffer.alloc(0);
  const held = holdBody(Number(exchange.headers["content-length"]) || most);
  let size = 0;
  const arrived = consume(exchange.body, limits.silence, (chunk) => {
    const declared = framed && size === 0 && chunk.length >= FRAME_HEADER_BYTES ? chunk.readUInt32BE(1) : 0;
    size += chunk.length;
    if (size > most || declared > limits.bytes) throw tooLarge(limits.bytes);
    held.add(chunk);
    return undefined;
  });
  try {
    await Promise.race([arrived, held.evicted]);
    return held.bytes();
  } finally {
    held.release();
  }
}

/** Undefined for no compression. */
function compressionOf(encoding: string | undefined): string | undefined {
  const name = encoding?.trim().toLowerCase();
  if (!name || name === "identity") return undefined;
  if (INFLATERS.has(name)) return name;
  const known = REQUEST_COMPRESSIONS.join(", ");
  throw malformed(`The compression ${quote(name)} is not supported; use ${known}`, "Unimplemented");
}

export async function inflated(
  bytes: Uint8Array,
  encoding: string | undefined,
  limit: number,
): Promise<Uint8Array> {
  const name = bytes.length > 0 && compressionOf(encoding);
  const inflater = name && INFLATERS.get(name);
  if (!inflater) return bytes;
  try {
    return await inTurn(bytes, () => inflater(bytes, { maxOutputLength: limit }));
  } catch (error) {
    if (error instanceof ApiError) throw error;
    throw codeOf(error) === "ERR_BUFFER_TOO_LARGE"
      ? tooLarge(limit)
      : malformed(`The body is not valid ${name}`);
  }
}

/** The body of a REST or unary Connect request. One that has none costs no wait. */
export function readPlainBody(exchange: Exchange, limits: BodyLimits): Uint8Array | Promise<Uint8Array> {
  if (!exchange.body) return NO_BODY;
  const encoding = exchange.headers["content-encoding"];
  return readAll(exchange, limits, false).then((bytes) => inflated(bytes, encoding, limits.bytes));
}

/** The one message of a gRPC, gRPC-Web or streaming Connect request. A second would not be signed. */
export async function readFramedBody(
  exchange: Exchange,
  limits: BodyLimits,
  encoding?: string,
): Promise<Uint8Array> {
  const frame = await readAll(exchange, limits, true);
  const compression = compressionOf(encoding);
  const end = FRAME_HEADER_BYTES + (frame.length < FRAME_HEADER_BYTES ? 0 : frame.readUInt32BE(1));
  if (frame.length !== end) {
    // gRPC has a code of its own for the wrong number of messages.
    const isMiscounted = frame.length === 0 || frame.length > end;
    throw malformed(
      "The body must be exactly one message in a 5-byte frame",
      isMiscounted ? "Unimplemented" : undefined,
    );
  }
  const message = frame.subarray(FRAME_HEADER_BYTES);
  if (frame[0] === 0) return message;
  if (frame[0] !== COMPRESSED_FLAG) throw malformed(`The frame has the unknown flags ${frame[0]}`);
  if (!compression) throw malformed("The frame is compressed, and no header names how", "Internal");
  return inflated(message, compression, limits.bytes);
}
