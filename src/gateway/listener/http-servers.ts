import { randomUUID } from "node:crypto";
import { createServer as createHttp1Server, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createHttp2Server, type ServerHttp2Session } from "node:http2";
import type { Socket } from "node:net";
import { ApiError } from "../../contract/api-error.js";
import { MAX_HEADER_BYTES, type Timeouts } from "../../contract/limits.js";
import { cleanAddress } from "../../support/addresses.js";
import { codeOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import { type Connection, type Exchange, http1Exchange, http2Exchange } from "./exchange.js";
import { rawErrorReply } from "./failure.js";

/** Speaks HTTP on sockets that the listener hands over. */
export interface HttpServers {
  acceptHttp1(socket: Socket): void;
  acceptHttp2(socket: Socket): void;
  /** Lets the requests in flight finish, and tells clients to send no more. */
  startDraining(): void;
  /** Closes the HTTP/1.1 connections, each once its last reply has left. */
  finishDraining(): void;
}

export const headersTooLarge = (): ApiError =>
  new ApiError("HEADERS_TOO_LARGE", `The path and headers must be ${MAX_HEADER_BYTES / 1024} KiB at most`);

/** Answers on a bare socket, and reads on for a while so that the reply is not lost to a reset. */
export function refuseConnection(socket: Socket, error: ApiError, { linger }: Timeouts): void {
  if (!socket.writable) return;
  socket.end(rawErrorReply(error, randomUUID())).resume();
  setTimeout(() => socket.destroy(), linger).unref();
}

function explainClientError(error: Error, timeouts: Timeouts): ApiError {
  if (codeOf(error) === "HPE_HEADER_OVERFLOW") return headersTooLarge();
  if (codeOf(error) === "ERR_HTTP_REQUEST_TIMEOUT") {
    return new ApiError("REQUEST_TIMEOUT", `The headers must arrive within ${timeouts.headers / SECOND} s`);
  }
  return new ApiError("MALFORMED_REQUEST", `This is not valid HTTP (${error.message})`);
}

const ignore = (): void => {};

/** Only whole requests count as activity, so pings and dripped headers cannot hold a session open. */
function endWhenIdle(session: ServerHttp2Session, timeouts: Timeouts): void {
  let open = 0;
  let wasActive = false;
  const onClose = (): void => void open--;
  const check = (): void => {
    if (open === 0 && !wasActive) session.destroy();
    else timer = setTimeout(check, timeouts.idle).unref();
    wasActive = false;
  };
  let timer = setTimeout(check, timeouts.headers).unref();
  session.once("close", () => clearTimeout(timer));
  session.on("stream", (stream) => {
    open++;
    wasActive = true;
    stream.on("close", onClose);
  });
}

export function createHttpServers(serve: (exchange: Exchange) => void, timeouts: Timeouts): HttpServers {
  const http1Connections = new Map<Socket, Connection>();
  const sessions = new Set<ServerHttp2Session>();
  let draining = false;
  const isDraining = (): boolean => draining;
  const connectionOf = (socket: Socket): Connection => ({
    peer: cleanAddress(socket.remoteAddress ?? ""),
    timeouts,
    isDraining,
  });

  const http1 = createHttp1Server({
    maxHeaderSize: MAX_HEADER_BYTES,
    // A body has a limit on silence instead, so that a long upload can finish.
    requestTimeout: 0,
    connectionsCheckingInterval: timeouts.headers / 10,
    keepAliveTimeout: timeouts.idle,
  });
  http1.headersTimeout = timeouts.headers;
  http1.on("request", (request: IncomingMessage, response: ServerResponse) => {
    serve(
      http1Exchange(request, response, http1Connections.get(request.socket) ?? connectionOf(request.socket)),
    );
  });
  http1.on("clientError", (error, socket: Socket) => {
    if (/^(HPE_|ERR_HTTP_)/.test(codeOf(error) ?? ""))
      refuseConnection(socket, explainClientError(error, timeouts), timeouts);
    else socket.destroy();
  });
  // Node checks header timeouts only on a server that it believes to be listening.
  http1.emit("listening");

  const http2 = createHttp2Server({
    // Above our own limit, so that large headers get an answer and not a reset.
    settings: { maxConcurrentStreams: 1000, maxHeaderListSize: 4 * MAX_HEADER_BYTES },
    // In MB. Queued replies count, and a whole list can be several.
    maxSessionMemory: 256,
  });
  http2.on("session", (session) => {
    const connection = connectionOf(session.socket);
    sessions.add(session);
    session.once("close", () => sessions.delete(session)).on("error", ignore);
    endWhenIdle(session, timeouts);
    session.on("stream", (stream, headers) =>
      serve(http2Exchange(stream.on("error", ignore), headers, connection)),
    );
    if (draining) session.close();
  });

  return {
    acceptHttp1(socket) {
      http1Connections.set(socket, connectionOf(socket));
      socket.once("close", () => http1Connections.delete(socket));
      http1.emit("connection", socket);
      socket.resume();
    },
    acceptHttp2: (socket) => void http2.emit("connection", socket),
    startDraining() {
      draining = true;
      for (const session of sessions) session.close();
    },
    finishDraining() {
      for (const socket of http1Connections.keys()) socket.destroySoon();
      http1.close();
    },
  };
}
