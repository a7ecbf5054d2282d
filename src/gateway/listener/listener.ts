import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { createServer as createTlsServer } from "node:tls";
import { ApiError } from "../../contract/api-error.js";
import type { Timeouts } from "../../contract/limits.js";
import { codeOf, messageOf, OperatorError } from "../../support/errors.js";
import type { Exchange } from "./exchange.js";
import { createHttpServers, type HttpServers, refuseConnection } from "./http-servers.js";
import type { PortCertificates } from "./port-certificates.js";

const TLS_HANDSHAKE = 0x16;
const HTTP2_PREFACE = "PRI";

export interface Listener {
  readonly port: number;
  /** Starts to answer, in plain text if there is no certificate. Connections made before this have waited. */
  open(serve: (exchange: Exchange) => Promise<void>, certificates: PortCertificates | undefined): void;
  /** Stops accepting, and resolves when the requests in flight have had their replies. */
  close(): Promise<void>;
}

type Accept = (socket: Socket, start: Buffer) => void;

function acceptTls(http: HttpServers, certificates: PortCertificates, timeouts: Timeouts): Accept {
  let { standard } = certificates;
  const tls = createTlsServer({
    cert: standard.cert,
    key: standard.key,
    SNICallback: (name, use) => use(null, certificates.named(name)),
    ALPNProtocols: ["h2", "http/1.1"],
    handshakeTimeout: timeouts.headers,
  });
  tls.on("secureConnection", (socket) =>
    (socket.alpnProtocol === "h2" ? http.acceptHttp2 : http.acceptHttp1)(socket),
  );
  tls.on("tlsClientError", (_, socket) => socket.destroy());
  return (socket, start) => {
    if (standard !== certificates.standard) {
      standard = certificates.standard;
      tls.setSecureContext({ cert: standard.cert, key: standard.key });
    }
    if (start[0] === TLS_HANDSHAKE) tls.emit("connection", socket);
    else
      refuseConnection(
        socket,
        new ApiError("HTTPS_REQUIRED", "This port speaks HTTPS: use https://"),
        timeouts,
      );
  };
}

function acceptPlain(http: HttpServers): Accept {
  return (socket, start) =>
    (start.toString("latin1", 0, HTTP2_PREFACE.length) === HTTP2_PREFACE
      ? http.acceptHttp2
      : http.acceptHttp1)(socket);
}

/** Looks at a connection's first bytes, and puts them back. */
function peek(socket: Socket, timeout: number, accept: Accept): void {
  const timer = setTimeout(() => socket.destroy(), timeout);
  const onReadable = (): void => {
    const start: Buffer | null = socket.read(HTTP2_PREFACE.length);
    if (!start) return;
    clearTimeout(timer);
    socket.off("readable", onReadable).unshift(start);
    accept(socket, start);
  };
  socket.on("readable", onReadable).once("close", () => clearTimeout(timer));
}

/** Takes the port. This comes first in a start, so that a busy port stops it before anything is changed. */
export async function bind(host: string, port: number, timeouts: Timeouts): Promise<Listener> {
  const sockets = new Set<Socket>();
  const unclaimed = new Set<Socket>();
  let claim: ((socket: Socket) => void) | undefined;
  let http: HttpServers | undefined;
  let inFlight = 0;
  const onServed = (): void => void inFlight--;

  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    unclaimed.add(socket);
    socket.on("error", () => socket.destroy());
    socket.once("close", () => {
      sockets.delete(socket);
      unclaimed.delete(socket);
    });
    claim?.(socket);
  });
  try {
    await once(server.listen({ host, port, backlog: 4096 }), "listening");
  } catch (error) {
    const cause = codeOf(error) === "EADDRINUSE" ? "the port is already in use" : messageOf(error);
    throw new OperatorError(
      `Cannot listen on ${host}:${port}: ${cause}. Choose another with --host or --port.`,
    );
  }

  async function drain(): Promise<void> {
    server.close();
    for (const socket of unclaimed) socket.destroy();
    http?.startDraining();
    const deadline = performance.now() + timeouts.drain;
    while (inFlight > 0 && performance.now() < deadline) await sleep(10);
    http?.finishDraining();
    const lastMoment = performance.now() + timeouts.linger;
    while (sockets.size > 0 && performance.now() < lastMoment) await sleep(10);
    for (const socket of sockets) socket.destroy();
  }

  let closing: Promise<void> | undefined;
  return {
    port: (server.address() as AddressInfo).port,
    open(serve, certificates) {
      http = createHttpServers((exchange) => {
        inFlight++;
        serve(exchange).then(onServed, onServed);
      }, timeouts);
      const accept = certificates ? acceptTls(http, certificates, timeouts) : acceptPlain(http);
      claim = (socket) =>
        peek(socket, timeouts.headers, (_, start) => {
          unclaimed.delete(socket);
          accept(socket, start);
        });
      unclaimed.forEach(claim);
    },
    close: () => (closing ??= drain()),
  };
}
