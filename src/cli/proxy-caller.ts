import { createServer as createHttp1Server, type IncomingMessage, type ServerResponse } from "node:http";
import {
  createServer as createHttp2Server,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
  type ServerHttp2Stream,
} from "node:http2";
import type { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import { MINUTE, SECOND } from "../support/time.js";

const HTTP2_PREFACE = "PRI";
const FIRST_BYTES_TIMEOUT = 10 * SECOND;

/** One request to the proxy, on either version of HTTP. */
export interface Caller {
  readonly method: string;
  readonly target: string;
  readonly headers: IncomingHttpHeaders;
  readonly body: Readable;
  readonly reply: Writable;
  /** Aborts when the exchange is over, whether or not it was whole. */
  readonly gone: AbortSignal;
  /** With `isAll` the headers end the reply, as gRPC's refusals must. */
  respond(status: number, headers: OutgoingHttpHeaders, isAll: boolean): void;
  end(trailers: OutgoingHttpHeaders): void;
}

export const ignore = (): void => {};

function http1Caller(request: IncomingMessage, response: ServerResponse): Caller {
  const gone = new AbortController();
  // A pipelined request's response hears nothing of a connection that closes before its turn.
  const leave = (): void => {
    request.socket.off("close", leave);
    gone.abort();
  };
  request.socket.on("close", leave);
  response.on("close", leave).on("error", ignore);
  return {
    method: request.method as string,
    target: request.url as string,
    headers: request.headers,
    body: request,
    reply: response,
    gone: gone.signal,
    respond(status, headers, isAll) {
      response.writeHead(status, headers);
      if (isAll) response.end();
      else response.flushHeaders();
    },
    end(trailers) {
      response.addTrailers(trailers);
      response.end();
    },
  };
}

function http2Caller(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): Caller {
  const gone = new AbortController();
  const leave = (): void => gone.abort();
  stream.on("aborted", leave).on("close", leave).on("error", ignore);
  return {
    method: headers[":method"] as string,
    target: headers[":path"] ?? "",
    headers,
    body: stream,
    reply: stream,
    gone: gone.signal,
    respond: (status, fields, isAll) =>
      stream.respond({ ...fields, ":status": status }, { endStream: isAll, waitForTrailers: !isAll }),
    end: (trailers) => void stream.once("wantTrailers", () => stream.sendTrailers(trailers)).end(),
  };
}

/** Returns what takes a connection, and speaks HTTP/1.1 or h2c on it as its first bytes ask. */
export function acceptCallers(serve: (caller: Caller) => void): (socket: Socket) => void {
  const http1 = createHttp1Server({ requestTimeout: 0, keepAliveTimeout: MINUTE }, (request, response) =>
    serve(http1Caller(request, response)),
  );
  const http2 = createHttp2Server({ settings: { maxConcurrentStreams: 100 } });
  http2.on("stream", (stream, headers) => serve(http2Caller(stream, headers)));

  return (socket) => {
    const timer = setTimeout(() => socket.destroy(), FIRST_BYTES_TIMEOUT);
    socket.on("error", ignore).on("readable", function choose() {
      const start: Buffer | null = socket.read(HTTP2_PREFACE.length);
      if (!start) return;
      clearTimeout(timer);
      socket.off("readable", choose).unshift(start);
      if (start.toString("latin1") === HTTP2_PREFACE) return void http2.emit("connection", socket);
      http1.emit("connection", socket);
      socket.resume();
    });
  };
}
