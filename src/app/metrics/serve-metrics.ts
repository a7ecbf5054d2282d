import cluster from "node:cluster";
import { once } from "node:events";
import { createServer, type Server, type ServerResponse } from "node:http";
import { prometheusContentType } from "prom-client";
import type { Core } from "../../core/module.js";
import type { Call, Interceptor } from "../../gateway/interceptors/call.js";
import { pathOf } from "../../signing/target.js";
import { codeOf, messageOf, OperatorError } from "../../support/errors.js";
import { createScraper, type Measured } from "./registry.js";
import { createRequestCounts } from "./request-counts.js";

const HOST = "127.0.0.1";
const MOST_WORKERS = 256;

interface Parts extends Measured, Pick<Core, "logger" | "lifecycle"> {
  readonly settings: { readonly metricsPort: number };
}

/** Each worker has counters of its own, so each takes a port of its own: the first that is free. */
async function listen(server: Server, first: number): Promise<void> {
  const last = cluster.isWorker ? Math.min(first + MOST_WORKERS, 65535) : first;
  for (let port = first; ; port++) {
    try {
      return void (await once(server.listen({ host: HOST, port, exclusive: true }), "listening"));
    } catch (error) {
      const isTaken = codeOf(error) === "EADDRINUSE";
      if (isTaken && port < last) continue;
      const cause = isTaken ? "the port is already in use" : messageOf(error);
      throw new OperatorError(`Cannot listen on ${HOST}:${port}: ${cause}. Choose another --metrics-port.`);
    }
  }
}

function reply(response: ServerResponse, status: number, body: string): void {
  response.writeHead(status, { "content-type": prometheusContentType }).end(body);
}

/** Serves /metrics on a loopback port, and returns what counts the requests. */
export async function serveMetrics(parts: Parts): Promise<Interceptor<Call>> {
  const counts = createRequestCounts();
  const scrape = createScraper(parts, counts);
  const server = createServer(({ url = "" }, response) => {
    if (pathOf(url) !== "/metrics") return reply(response, 404, "The metrics are at /metrics\n");
    scrape().then(
      (text) => reply(response, 200, text),
      (err) => {
        parts.logger.error({ err }, "The metrics could not be collected");
        reply(response, 500, "The server's log has the cause\n");
      },
    );
  });
  await listen(server, parts.settings.metricsPort);
  parts.lifecycle.onStop(() => server.close().closeAllConnections());
  return counts.around;
}
