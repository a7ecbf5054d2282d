import { randomBytes } from "node:crypto";
import type { Socket } from "node:net";
import type pg from "pg";
import type { Logger } from "../../support/logger.js";
import type { Route } from "./connect.js";
import { outage, pidOf } from "./connection.js";
import { probe } from "./probe.js";
import { createRoutedPool } from "./routed-pool.js";

// Counted in ticks, so that a pause of this process is not taken for the database's.
const TICK = 250;
const TICKS_TO_PROBE = 4;
const TICKS_TO_GIVE_UP = 16;
const PROBE_TIMEOUT = (TICKS_TO_GIVE_UP - TICKS_TO_PROBE) * TICK;

export interface PoolUse {
  readonly busy: number;
  readonly idle: number;
  /** Queries that wait for a connection. */
  readonly waiting: number;
}

export interface WatchedPool {
  connect(): Promise<pg.PoolClient>;
  end(): Promise<void>;
  use(): PoolUse;
}

const socketOf = (client: pg.PoolClient): Socket => client.connection.stream as Socket;
const awaitsAnswer = (client: pg.PoolClient): boolean => !Reflect.get(client, "readyForQuery");
const noAnswer = (): Error => outage("The database does not answer");

/**
 * A pool that tells a hung database from a slow query, which a timeout cannot: when it hears nothing, it
 * asks on a new connection. While that goes unanswered too, every query fails at once.
 */
export function createWatchedPool(route: Route, size: number, logger: Logger): WatchedPool {
  // A name of its own, so that the probe can end this pool's abandoned connections and no others.
  const options = { application_name: `panelgate ${randomBytes(4).toString("hex")}` };
  const probeOptions = { ...options, connectionTimeoutMillis: PROBE_TIMEOUT, query_timeout: PROBE_TIMEOUT };
  const { pool, acquire } = createRoutedPool(route, size, options);
  const clients = new Map<pg.PoolClient, { bytesRead: number; silence: number }>();
  const waiters = new Set<(error: Error) => void>();
  const abandoned = new Set<number>();
  let [ticks, silence, isAway, isProbing] = [0, 0, false, false];

  // An ending pool does not wait for its connections to close, so the embedded database can stop first.
  pool.on(
    "error",
    (err) => isAway || pool.ending || logger.warn({ err }, "An idle database connection was lost"),
  );
  pool.on("connect", (client) => clients.set(client, { bytesRead: 0, silence: 0 }));
  pool.on("remove", (client) => clients.delete(client));

  const stalled = (): pg.PoolClient[] =>
    [...clients].flatMap(([client, watch]) => (watch.silence >= TICKS_TO_GIVE_UP ? [client] : []));

  function abandon(client: pg.PoolClient): void {
    clients.delete(client);
    abandoned.add(pidOf(client));
    socketOf(client).destroy(noAnswer());
  }

  async function investigate(): Promise<void> {
    const backends = { awaited: stalled().map(pidOf), abandoned: [...abandoned] };
    const lost = await probe(route, probeOptions, backends);
    if (lost) {
      if (isAway) logger.info("The database answers again");
      [silence, isAway] = [0, false];
      for (const pid of backends.abandoned) abandoned.delete(pid);
      // As after a failover: new connections work, and the old ones lead nowhere.
      for (const client of stalled()) if (lost.includes(pidOf(client))) abandon(client);
    } else if (!isAway && silence >= TICKS_TO_GIVE_UP - 1) {
      logger.warn("The database does not answer");
      isAway = true;
      for (const reject of waiters) reject(noAnswer());
      for (const client of clients.keys()) abandon(client);
    }
  }

  function tick(): void {
    silence = pool.totalCount > pool.idleCount ? silence + 1 : 0;
    for (const [client, watch] of clients) {
      const { bytesRead } = socketOf(client);
      if (bytesRead !== watch.bytesRead) silence = 0;
      watch.silence = bytesRead === watch.bytesRead && awaitsAnswer(client) ? watch.silence + 1 : 0;
      watch.bytesRead = bytesRead;
    }
    const isInDoubt = ++ticks % TICKS_TO_PROBE === 0 && (abandoned.size > 0 || stalled().length > 0);
    if (isProbing || !(isAway || isInDoubt || silence >= TICKS_TO_PROBE)) return;
    isProbing = true;
    void investigate().finally(() => (isProbing = false));
  }
  const timer = setInterval(tick, TICK).unref();

  return {
    connect: () =>
      new Promise((resolve, reject) => {
        if (isAway) return reject(noAnswer());
        const refuse = (error: Error): void => {
          waiters.delete(refuse);
          reject(error);
        };
        waiters.add(refuse);
        acquire().then((client) => (waiters.delete(refuse) ? resolve(client) : client.release()), refuse);
      }),
    end: () => pool.end().finally(() => clearInterval(timer)),
    use: () => ({ busy: pool.totalCount - pool.idleCount, idle: pool.idleCount, waiting: pool.waitingCount }),
  };
}
