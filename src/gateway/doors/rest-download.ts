import type { Endpoint } from "../../contract/endpoints.js";
import type { Resumable } from "../../contract/resumable.js";
import { type Call, headerOf } from "../interceptors/call.js";
import type { Exchange } from "../listener/exchange.js";
import { type ByteRange, beyondEnd, readRange } from "./byte-range.js";

/** The record of a Download message. */
interface Part extends Partial<Resumable> {
  readonly data: Uint8Array;
  readonly content_type?: string | null;
  readonly filename?: string | null;
  readonly offset?: number | null;
}

export interface OpenDownload {
  readonly status: 200 | 206;
  send(exchange: Exchange): Promise<void>;
}

/** The name cannot break out of the header, and survives in full for clients that read RFC 8187. */
function attachment(filename: string): string {
  const plain = filename.replace(/[^ -~]|["\\%]/g, "_");
  const encoded = encodeURIComponent(filename.toWellFormed()).replace(
    /['()*]/g,
    (char) => `%${char.charCodeAt(0).toString(16)}`,
  );
  return `attachment; filename="${plain}"; filename*=UTF-8''${encoded}`;
}

async function* nothing(): AsyncGenerator<Uint8Array> {}

async function* once(part: Part): AsyncGenerator<Part> {
  yield part;
}

/** A Range counts only for a GET, and for the very content that its If-Range names. */
function rangeOf(call: Call, { etag, size = 0, read, offset }: Partial<Part>): ByteRange | undefined {
  if (!read || offset) return undefined;
  const tag = `"${etag}"`;
  Object.assign(call.replyHeaders, { etag: tag, "accept-ranges": "bytes" });
  if (call.method !== "GET" || (headerOf(call, "if-range") ?? tag) !== tag) return undefined;
  const range = readRange(headerOf(call, "range"), size);
  if (range) call.replyHeaders["content-range"] = `bytes ${rangeText(range)}/${size}`;
  return range;
}

const rangeText = ({ start, length }: ByteRange): string =>
  length > 0 ? `${start}-${start + length - 1}` : "*";

/** Waits for a download's first part, so that a refusal can still be sent as one. */
export async function openDownload(call: Call, result: object): Promise<OpenDownload> {
  const isUnary = (call.endpoint as Endpoint).rpc.methodKind === "unary";
  const parts = (isUnary ? once(result as Part) : (result as AsyncIterable<Part>))[Symbol.asyncIterator]();
  const first = await parts.next();
  const head: Partial<Part> = first.value ?? {};
  const { content_type, filename, size, offset, read } = head;
  const range = rangeOf(call, head);
  if (range?.length === 0) {
    await parts.return?.();
    throw beyondEnd(size as number);
  }

  async function* bytes(): AsyncGenerator<Uint8Array> {
    if (range && read) yield* read(range.start, range.length);
    else for (let part = first; !part.done; part = await parts.next()) yield part.value.data;
  }

  const status = range ? 206 : 200;
  return {
    status,
    async send(exchange) {
      const headers = call.replyHeaders;
      headers["content-type"] = content_type ?? "application/octet-stream";
      // A tenant's file must never run as a page of this origin.
      headers["x-content-type-options"] = "nosniff";
      if (filename) headers["content-disposition"] = attachment(filename);
      if (typeof size === "number") headers["content-length"] = String(range?.length ?? size - (offset ?? 0));
      const body = exchange.method === "HEAD" ? nothing() : bytes();
      await exchange.stream({ status, headers, body }).finally(() => parts.return?.());
    },
  };
}
