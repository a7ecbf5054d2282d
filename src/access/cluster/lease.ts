import { randomUUID } from "node:crypto";
import type pg from "pg";
import { connectTo } from "../../core/db/connect.js";
import type { Lifecycle } from "../../support/lifecycle.js";
import { SECOND } from "../../support/time.js";

/** How long a node may trust its cached keys after it last asked PostgreSQL what has changed. */
export const LEASE = 2 * SECOND;
const RENEWAL_INTERVAL = LEASE / 4;

const RENEW = `insert into nodes values ($1, $2, now() + ${LEASE} * interval '1 millisecond', $3)
  on conflict (id) do update set version = $2, leased_until = excluded.leased_until, redis = $3`;

const READ = `select version, changed,
  exists (select from nodes where leased_until > now() and redis <> $1) as "isSplit" from cluster`;

interface State {
  readonly version: number;
  readonly changed: readonly string[];
  readonly isSplit: boolean;
}

export interface Lease {
  /** Whether the cache reflects every change that has returned to its caller. */
  holds(): boolean;
  /** The listener gets the id of a key or an account, or undefined when any may have changed. */
  onChange(forget: (id: string | undefined) => void): void;
  /** For how many ms some other node has been on a different Redis. */
  splitFor(): number;
}

interface Parts {
  readonly databaseUrl: string;
  readonly lifecycle: Lifecycle;
}

/** On a connection of its own, which hears of each change as it commits, however busy the pool is. */
export async function takeLease(parts: Parts, redisIdentity: () => string | undefined): Promise<Lease> {
  const { databaseUrl, lifecycle } = parts;
  const id = randomUUID();
  let forget: Parameters<Lease["onChange"]>[0] = () => {};
  let connection: pg.Client | undefined;
  let version = -1;
  let heldUntil = 0;
  let splitSince: number | undefined;
  let renewing: Promise<void> | undefined;
  let isDue = false;
  let hasLeft = false;

  function drop(client: pg.Client | undefined): void {
    client?.end().catch(() => {});
    if (connection !== client) return;
    // The next connection may reach a standby, whose count is behind.
    [connection, version, heldUntil] = [undefined, -1, 0];
  }

  async function connect(): Promise<pg.Client> {
    const client = await connectTo(databaseUrl, { query_timeout: 2 * LEASE });
    connection = client;
    client.on("error", () => drop(client)).on("notification", renewQuietly);
    await client.query("listen panelgate_key_changes");
    return client;
  }

  /** It writes before it reads: so either a change finds this lease and waits, or this finds the change. */
  async function renewOnce(): Promise<void> {
    const client = connection ?? (await connect());
    const [started, redis] = [performance.now(), redisIdentity()];
    await client.query(RENEW, [id, version, redis]);
    const state = (await client.query<State>(READ, [redis])).rows[0] as State;
    const missed = state.version - version;
    if (version < 0 || missed < 0 || missed > state.changed.length) forget(undefined);
    else for (const changedId of state.changed.slice(0, missed)) forget(changedId);
    // The next renewal tells whoever waits that this node has caught up.
    isDue ||= missed !== 0;
    version = state.version;
    heldUntil = hasLeft ? 0 : started + LEASE;
    splitSince = state.isSplit ? (splitSince ?? started) : undefined;
  }

  async function renewWhileDue(): Promise<void> {
    try {
      do {
        isDue = false;
        await renewOnce();
      } while (isDue && !hasLeft);
    } catch (error) {
      drop(connection);
      throw error;
    } finally {
      renewing = undefined;
    }
  }

  /** While the database is away the lease lapses, and the failing requests say so. */
  function renewQuietly(): Promise<void> | undefined {
    if (hasLeft) return undefined;
    isDue = true;
    renewing ??= renewWhileDue();
    return renewing.catch(() => {});
  }

  lifecycle.onStop(async () => {
    [hasLeft, heldUntil] = [true, 0];
    await renewing?.catch(() => {});
    await connection?.query("delete from nodes where id = $1", [id]).catch(() => {});
    drop(connection);
  });
  renewing = renewWhileDue();
  await renewing;
  lifecycle.every(RENEWAL_INTERVAL, "Renewing the node's lease", renewQuietly);

  return {
    holds: () => performance.now() < heldUntil,
    onChange(listener) {
      forget = listener;
    },
    splitFor: () => (splitSince === undefined ? 0 : performance.now() - splitSince),
  };
}
