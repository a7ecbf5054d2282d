import pg from "pg";
import { codeOf, messageOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import { Connection, outage, READ_ONLY } from "./connection.js";
import { attemptsOf, tlsOptionsOf } from "./ssl-mode.js";
import { createTargetCheck } from "./target.js";
import { readDatabaseUrl } from "./url.js";

/** How long one of several hosts may keep the others waiting. */
const TURN = 3 * SECOND;

/** The way to a database that may move from one of its URL's hosts to another. */
export interface Route {
  /** Tries the host that answered last, and then the others. */
  connect(options?: pg.ClientConfig): Promise<pg.Client>;
  /** For a pool: a client that is not yet connected, set as the last one that `connect` returned. */
  another(options: pg.ClientConfig): pg.Client;
  /** Rejects unless the client's server is still what the URL asks for. */
  check(client: pg.ClientBase): Promise<void>;
}

/** Whether a server was reached, and may yet admit us with TLS or without. */
function isRefusalOfTransport(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) return /^(28|08P01)/.test(error.code ?? "");
  return !/^(timeout|connect |getaddrinfo )/.test(messageOf(error));
}

function createRoute(url: string): Route {
  const { servers, target, ssl } = readDatabaseUrl(url);
  const check = createTargetCheck(target, servers.length > 1);
  const open = new Map<pg.Client, string | undefined>();
  let last: pg.ClientConfig = { connectionString: servers[0] };

  function create(way: pg.ClientConfig, options: pg.ClientConfig): pg.Client {
    const client = new Connection({ ...options, ...way });
    open.set(client, way.connectionString);
    return client.once("end", () => open.delete(client));
  }

  /** Locks, leases and queries on a host that has been replaced would wait for it, or worse, be answered. */
  function settleOn(way: pg.ClientConfig): void {
    const hasMoved = way.connectionString !== last.connectionString;
    last = way;
    if (!hasMoved) return;
    for (const [client, server] of open)
      if (server !== way.connectionString)
        client.connection.stream.destroy(outage("The database has moved to another host"));
  }

  async function attempt(connectionString: string, isTls: boolean, options: pg.ClientConfig) {
    const way: pg.ClientConfig = {
      connectionString,
      ssl: isTls && tlsOptionsOf(ssl),
      sslnegotiation: isTls && ssl.isDirect ? "direct" : "postgres",
    };
    const client = create(way, servers.length > 1 ? { ...options, connectionTimeoutMillis: TURN } : options);
    try {
      await client.connect();
      await check(client);
    } catch (error) {
      void client.end();
      throw error;
    }
    settleOn(way);
    return client;
  }

  async function tryServer(server: string, options: pg.ClientConfig): Promise<pg.Client> {
    const [first = false, second] = attemptsOf(ssl, new pg.Client(server).host);
    try {
      return await attempt(server, first, options);
    } catch (error) {
      if (second === undefined || codeOf(error) === READ_ONLY || !isRefusalOfTransport(error)) throw error;
      return attempt(server, second, options).catch((next) => {
        const [withTls, without] = first ? [error, next] : [next, error];
        throw /does not support SSL/.test(messageOf(withTls)) ? without : withTls;
      });
    }
  }

  async function connect(options: pg.ClientConfig = {}): Promise<pg.Client> {
    const order = [...new Set([last.connectionString as string, ...servers])];
    const errors: unknown[] = [];
    for (const server of order) {
      try {
        return await tryServer(server, options);
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors[0] instanceof pg.DatabaseError) throw errors[0];
    const causes = order.map((server, index) =>
      order.length > 1 ? `${new URL(server).host}: ${messageOf(errors[index])}` : messageOf(errors[index]),
    );
    throw outage(causes.join("; "), codeOf(errors[0]) === READ_ONLY ? READ_ONLY : "08001");
  }

  return { connect, another: (options) => create(last, options), check };
}

const routes = new Map<string, Route>();

/** One for the process, so that all its connections lead to the same host. */
export function routeTo(url: string): Route {
  const route = routes.get(url) ?? createRoute(url);
  routes.set(url, route);
  return route;
}

/** A connection of one's own. Every connection outside the pool is made here. */
export const connectTo = (url: string, options?: pg.ClientConfig): Promise<pg.Client> =>
  routeTo(url).connect(options);
