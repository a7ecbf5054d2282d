import pg from "pg";
import { messageOf } from "../../support/errors.js";
import type { Route } from "./connect.js";
import { CONNECT_TIMEOUT, READ_ONLY } from "./connection.js";

export interface RoutedPool {
  readonly pool: pg.Pool;
  /** In place of `pool.connect`. */
  acquire(): Promise<pg.PoolClient>;
}

/** pg's pool knows one host. This one looks for the database anew when that fails, or turns read-only. */
export function createRoutedPool(route: Route, size: number, options: pg.ClientConfig): RoutedPool {
  const pool = new pg.Pool({
    max: size,
    connectionTimeoutMillis: CONNECT_TIMEOUT,
    // pg calls it with `new`.
    Client: new Proxy(pg.Client, { construct: () => route.another(options) }),
    onConnect: route.check,
  });
  // One read-only session condemns all of its age, or each would cost a write after the database is mended.
  let current = new WeakSet<pg.PoolClient>();
  pool.on("connect", (client) => {
    current.add(client);
    client.connection.on("errorMessage", ({ code }) => {
      if (code === READ_ONLY && current.has(client)) current = new WeakSet();
    });
  });

  let isFound = false;
  let searching: Promise<void> | undefined;
  function search(): Promise<void> {
    searching ??= route
      .connect(options)
      .then((client) => {
        isFound = true;
        return client.end();
      })
      .finally(() => (searching = undefined));
    return searching;
  }

  async function connect(): Promise<pg.PoolClient> {
    if (!isFound) await search();
    try {
      return await pool.connect();
    } catch (error) {
      // No connection was tried: all were busy.
      if (pool.ending || messageOf(error).startsWith("timeout exceeded")) throw error;
      await search();
      return pool.connect();
    }
  }

  async function acquire(): Promise<pg.PoolClient> {
    const client = await connect();
    const { release } = client;
    if (current.has(client)) {
      client.release = (isBroken) => release(isBroken || !current.has(client));
      return client;
    }
    release(true);
    return acquire();
  }

  return { pool, acquire };
}
