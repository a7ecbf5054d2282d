import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { afterAll, beforeAll, beforeEach } from "vitest";
import { send } from "../../../helpers/wire.js";
import { LOOPBACK } from "./login-daemon.js";

const decode = (text) => (text ? JSON.parse(Buffer.from(text, "base64url").toString()) : undefined);

export const problem = (status, type, detail, { headers, ...more } = {}) => ({
  status,
  headers: { "content-type": "application/problem+json", ...headers },
  body: { type: `urn:ietf:params:acme:error:${type}`, detail, ...more },
});

/**
 * Stands before Pebble for what that cannot show: it records requests, answers in its place when `intercept`
 * returns a reply, and gives the renewal information that `advise` returns. Call it after `usePebble`.
 */
export function useRelay(pebble) {
  let server;
  const relay = {
    requests: [],
    intercept: () => undefined,
    advise: () => undefined,
    /** The names of each order that was sent. */
    orders: () => relay.requests.filter(({ names }) => names).map(({ names }) => names),
  };

  async function answer(incoming) {
    const { method, url: path, headers } = incoming;
    const body = await buffer(incoming);
    const signed = body.length > 0 ? JSON.parse(body.toString()) : {};
    const payload = decode(signed.payload);
    const names = payload?.identifiers?.map(({ value }) => value);
    const request = { method, path, headers, payload, names, at: performance.now() };
    relay.requests.push(request);
    async function forward() {
      const target = { url: `https://${LOOPBACK}:${pebble.port}`, ca: pebble.management.ca };
      const reply = await send(target, { method, path, headers, body: method === "POST" ? body : undefined });
      const { "content-length": _, "transfer-encoding": __, ...kept } = reply.headers;
      const content = path === "/dir" ? { ...reply.body, renewalInfo: `${relay.url}/advice` } : reply.body;
      return { status: reply.status, headers: kept, body: content ?? reply.bytes.toString() };
    }
    const own = await relay.intercept(request, forward);
    if (own || !path.startsWith("/advice/")) return own ?? forward();
    const window = relay.advise(path.slice("/advice/".length));
    if (!window) return problem(404, "malformed", "No such certificate");
    const [start, end] = window.map((time) => new Date(time).toISOString());
    return { status: 200, headers: { "retry-after": "7200" }, body: { suggestedWindow: { start, end } } };
  }

  beforeAll(async () => {
    const [cert, key] = ["tls.crt", "tls.key"].map((name) => readFileSync(join(pebble.folder, name)));
    server = createServer({ cert, key }, async (incoming, response) => {
      const { status, headers, body } = await answer(incoming).catch(() => ({ status: 502, body: "" }));
      response.writeHead(status, headers).end(typeof body === "string" ? body : JSON.stringify(body));
    });
    await once(server.listen(0, LOOPBACK), "listening");
    relay.url = `https://${LOOPBACK}:${server.address().port}`;
    relay.flags = { ...pebble.flags, acmeDirectory: `${relay.url}/dir` };
  });
  beforeEach(
    () => void Object.assign(relay, { requests: [], intercept: () => undefined, advise: () => undefined }),
  );
  afterAll(() => server.close().closeAllConnections());
  return relay;
}
