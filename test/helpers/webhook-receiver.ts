import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, vi } from "vitest";
import { unique } from "./api.js";

export const ALLOW_LOOPBACK = { webhookAllowedNetworks: "127.0.0.1" };

export const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 25 });

/** A loopback server that receives webhooks, each on a path of its own. */
export function useReceiver() {
  const hooks = new Map();
  const http = createServer(async (request, response) => {
    const body = await text(request);
    const hook = hooks.get(request.url);
    hook.received.push({ headers: request.headers, body, event: JSON.parse(body) });
    hook.answer(response);
  });
  http.on("connection", () => receiver.connections++);

  /** A new path. `answer(response)` may be replaced, and answers 200 at first. */
  function endpoint(host = "127.0.0.1") {
    const path = `/${unique("hook")}`;
    const hook = {
      url: `http://${host}:${http.address().port}${path}`,
      received: [],
      answer: (response) => response.end("ok"),
    };
    hooks.set(path, hook);
    return hook;
  }

  const receiver = {
    connections: 0,
    endpoint,
    async subscribe(api, events = ["*"], host = undefined) {
      const hook = endpoint(host);
      const row = await api.create("/v1/webhooks", { url: hook.url, events });
      const path = `/v1/webhooks/${row.id}`;
      const history = async (reader = api) => (await reader.get(`${path}/deliveries`)).data;
      return Object.assign(hook, {
        row,
        path,
        history,
        /** The types of all that was queued, oldest first. Queued with the change, so there is nothing to wait for. */
        queued: async (reader = api) => (await history(reader)).map(({ event }) => event).reverse(),
      });
    },
  };
  beforeAll(() => once(http.listen(0, "127.0.0.1"), "listening"));
  afterAll(() => http.close().closeAllConnections());
  return receiver;
}
