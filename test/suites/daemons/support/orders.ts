import { expect } from "vitest";
import { unique } from "../../../helpers/api.js";
import { useServer } from "../../../helpers/server.js";
import { usePebble } from "./pebble.js";

export const PATIENCE = { timeout: 50_000, interval: 150 };

/** A server that orders its certificates from a Pebble of its own. */
export function useOrders() {
  const pebble = usePebble();
  const server = useServer({
    flags: () => ({ ...pebble.flags, acmeEmail: "ops@example.com" }),
    lookup: pebble.lookup,
  });
  return { pebble, server, ...certificateCalls(server) };
}

export function certificateCalls(server) {
  const newDomain = (fields) => server.root.domain({ name: `${unique("d")}.test`, ...fields });
  const ssl = async ({ id }) => (await server.root.get(`/v1/ssl/domains/${id}`)).data;
  const call = ({ id }, action, body) => server.root.post(`/v1/ssl/domains/${id}/${action}`, body);
  const addSubdomain = ({ id }, name, ssl_enabled) =>
    server.root.create(`/v1/domains/${id}/subdomains`, { name, ssl_enabled });

  /** Waits for the end of an order other than the one in `before`. */
  async function outcome(domain, before) {
    const hasEnded = ({ order }) => order.id !== before?.order.id && order.status !== "pending";
    await expect.poll(async () => hasEnded(await ssl(domain)), PATIENCE).toBe(true);
    return ssl(domain);
  }

  async function issue(domain, action = "issue") {
    expect((await call(domain, action)).data.order.status).toBe("pending");
    return outcome(domain);
  }

  return { newDomain, ssl, call, addSubdomain, outcome, issue };
}
