import type { Endpoint } from "../../contract/endpoints.js";
import type { Exchange } from "../listener/exchange.js";

/** The record of a Download message. */
interface Part {
  readonly data: Uint8Array;
  readonly content_type?: string | null;
  readonly filename?: string | null;
  readonly size?: number | null;
}

export type SendDownload = (exchange: Exchange, headers: Record<string, string>) => Promise<void>;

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

/**
 * Waits for a download's first part, so that a refusal can still be sent as one, and returns the
 * function that sends it.
 */
export async function openDownload({ rpc }: Endpoint, result: object): Promise<SendDownload> {
  const source = rpc.methodKind === "unary" ? once(result as Part) : (result as AsyncIterable<Part>);
  const parts = source[Symbol.asyncIterator]();
  const first = await parts.next();
  const { content_type, filename, size }: Partial<Part> = first.value ?? {};

  async function* bytes(): AsyncGenerator<Uint8Array> {
    for (let part = first; !part.done; part = await parts.next()) yield part.value.data;
  }

  return async (exchange, headers) => {
    headers["content-type"] = content_type ?? "application/octet-stream";
    // A tenant's file must never run as a page of this origin.
    headers["x-content-type-options"] = "nosniff";
    if (filename) headers["content-disposition"] = attachment(filename);
    if (typeof size === "number") headers["content-length"] = String(size);
    const body = exchange.method === "HEAD" ? nothing() : bytes();
    await exchange.stream({ status: 200, headers, body }).finally(() => parts.return?.());
  };
}
