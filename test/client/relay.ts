import { once } from "node:events";
import { readFileSync } from "node:fs";
import http2 from "node:http2";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";

/**
 * Stands between a client and the real server until the test ends, and records each attempt.
 * `before(count)` runs ahead of an attempt. `loses(count)` cuts the connection in place of the reply,
 * once the server has done the work; "reset" does so with a TCP reset, and "midway" after half of the reply.
 */
export async function relayTo(server, { before = (_count) => {}, loses = (_count) => false } = {}) {
  const attempts = [];
  const sockets = new Set();
  const upstream = http2.connect(server.url, { ca: server.ca });
  const relay = http2.createSecureServer({
    cert: server.ca,
    key: readFileSync(join(server.dataDir, "tls.key")),
  });
  const cut = () => {
    for (const socket of sockets) socket.destroy();
  };

  async function forward(stream, headers) {
    const attempt = { headers, body: await buffer(stream.iterator({ destroyOnReturn: false })) };
    const count = attempts.push(attempt);
    before(count);
    const request = upstream.request(headers, { endStream: false }).end(attempt.body);
    let trailers;
    request.on("trailers", (received) => (trailers = received));
    const [replyHeaders] = await once(request, "response");
    const reply = await buffer(request);

    const loss = loses(count);
    if (loss === "reset") for (const socket of sockets) socket.resetAndDestroy();
    if (loss === true || loss === "reset") return cut();
    if (!trailers && reply.length === 0) return stream.respond(replyHeaders, { endStream: true });
    stream.respond(replyHeaders, { waitForTrailers: Boolean(trailers) });
    // gRPC's C core drops what the program has not read by the time that a connection breaks.
    const cutOnceRead = () => stream.session.ping(() => setTimeout(cut, 200));
    if (loss === "midway") return stream.write(reply.subarray(0, reply.length / 2), cutOnceRead);
    stream.on("wantTrailers", () => stream.sendTrailers(trailers)).end(reply);
  }

  relay.on("connection", (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));
  relay.on("stream", (stream, headers) => {
    stream.on("error", () => {});
    forward(stream, headers).catch(cut);
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    cut();
    relay.close();
    upstream.destroy();
  });
  return { url: `https://127.0.0.1:${relay.address().port}`, attempts };
}
