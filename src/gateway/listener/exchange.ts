import { once } from "node:events";
import type { IncomingHttpHeaders, IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import type { Timeouts } from "../../contract/limits.js";

export interface Reply<Body> {
  readonly status: number;
  readonly headers: OutgoingHttpHeaders;
  readonly body: Body;
  /** Called once the body has been sent. */
  readonly trailers?: (() => OutgoingHttpHeaders) | undefined;
}

/** One request and its reply, on HTTP/1.1 or HTTP/2. */
export interface Exchange {
  readonly httpVersion: string;
  readonly method: string;
  /** Exactly as received, one character per byte. */
  readonly target: string;
  readonly headers: IncomingHttpHeaders;
  readonly peer: string;
  /** Undefined when the request has none. */
  readonly body: Readable | undefined;
  send(reply: Reply<string | Uint8Array>): void;
  /** Rejects, and resets the stream, if the source fails or the receiver leaves or stalls. */
  stream(reply: Reply<AsyncIterable<Uint8Array>>): Promise<void>;
  abort(): void;
  /** Calls back when the reply has been sent or the caller has left, at once if that is past. */
  onClose(listener: () => void): void;
}

export interface Connection {
  readonly peer: string;
  readonly timeouts: Timeouts;
  isDraining(): boolean;
}

/** A streamed reply's receiver has gone, or has stopped reading. */
export class ReceiverLeft extends Error {}

async function pump(chunks: AsyncIterable<Uint8Array>, sink: Writable, silence: number): Promise<void> {
  for await (const chunk of chunks) {
    if (sink.destroyed) throw new ReceiverLeft();
    if (sink.write(chunk)) continue;
    const stop = new AbortController();
    const abort = (): void => stop.abort();
    const timer = setTimeout(abort, silence);
    sink.once("close", abort);
    try {
      await once(sink, "drain", { signal: stop.signal });
    } catch {
      throw new ReceiverLeft();
    } finally {
      clearTimeout(timer);
      sink.off("close", abort);
    }
  }
}

/** A sender that is cut off at once often never reads the refusal. One that is not could send for ever. */
function discardRest(body: Readable, linger: number, cutOff: () => void): void {
  const timer = setTimeout(cutOff, linger).unref();
  body.once("end", () => clearTimeout(timer)).resume();
}

/**
 * A request that arrives while a large reply is leaving makes Node pause its parser. TLS then feeds it the rest of
 * what it has decrypted, which Node reports as bad HTTP. A listener routes the bytes through a stream that can wait.
 */
function bufferNextRequest(socket: Socket): void {
  if (socket.writableNeedDrain && "encrypted" in socket && !socket.isPaused()) socket.once("data", () => {});
}

export function http1Exchange(
  request: IncomingMessage,
  response: ServerResponse,
  connection: Connection,
): Exchange {
  const { headers } = request;
  const hasBody = headers["transfer-encoding"] !== undefined || Number(headers["content-length"] ?? 0) > 0;

  function start({ status, headers: replyHeaders }: Reply<unknown>): void {
    if (connection.isDraining()) response.shouldKeepAlive = false;
    response.writeHead(status, replyHeaders);
    if (hasBody && !request.readableEnded) {
      discardRest(request, connection.timeouts.linger, () => request.complete || request.socket.destroy());
    }
  }

  return {
    httpVersion: request.httpVersion,
    method: request.method ?? "",
    target: request.url ?? "",
    headers,
    peer: connection.peer,
    body: hasBody ? request : undefined,
    send(reply) {
      if (!reply.trailers && reply.status !== 204)
        reply.headers["content-length"] = Buffer.byteLength(reply.body);
      start(reply);
      if (reply.trailers) response.addTrailers(reply.trailers());
      response.end(reply.body);
      bufferNextRequest(request.socket);
    },
    async stream(reply) {
      start(reply);
      await pump(reply.body, response, connection.timeouts.silence).catch((error) => {
        response.destroy();
        throw error;
      });
      if (reply.trailers) response.addTrailers(reply.trailers());
      response.end();
      bufferNextRequest(request.socket);
    },
    abort: () => void response.destroy(),
    onClose: (listener) => (response.destroyed ? listener() : void response.on("close", listener)),
  };
}

export function http2Exchange(
  stream: ServerHttp2Stream,
  headers: IncomingHttpHeaders,
  connection: Connection,
): Exchange {
  const hasBody = !stream.endAfterHeaders;

  /** False if there is no body to send: the stream has been reset, or the request was a HEAD. */
  function start({ status, headers: replyHeaders, trailers }: Reply<unknown>, endStream = false): boolean {
    if (stream.destroyed || stream.closed) return false;
    replyHeaders[":status"] = status;
    stream.respond(replyHeaders, { endStream, waitForTrailers: trailers !== undefined });
    if (trailers) stream.once("wantTrailers", () => stream.sendTrailers(trailers()));
    if (hasBody && !stream.readableEnded)
      discardRest(stream, connection.timeouts.linger, () => stream.close());
    return !stream.writableEnded;
  }

  return {
    httpVersion: "2.0",
    method: headers[":method"] as string,
    target: (headers[":path"] as string | undefined) ?? "",
    headers,
    peer: connection.peer,
    body: hasBody ? stream : undefined,
    send(reply) {
      // With nothing more to come the headers end the stream, as gRPC requires of a status sent in them.
      const isWhole = reply.body.length === 0 && !reply.trailers;
      if (start(reply, isWhole)) stream.end(reply.body);
    },
    async stream(reply) {
      if (!start(reply)) return void (await reply.body[Symbol.asyncIterator]().return?.());
      await pump(reply.body, stream, connection.timeouts.silence).catch((error) => {
        // With an error, so that the receiver cannot take the part for the whole.
        stream.destroy(error);
        throw error;
      });
      stream.end();
    },
    abort: () => void stream.destroy(new Error("The reply was abandoned")),
    onClose: (listener) => (stream.destroyed ? listener() : void stream.on("close", listener)),
  };
}
