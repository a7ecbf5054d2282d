import { randomUUID } from "node:crypto";
import type { Core } from "../../core/module.js";
import { messageOf, OperatorError } from "../../support/errors.js";
import { HOUR, MINUTE, SECOND } from "../../support/time.js";
import { connectRedis, type RedisConnection } from "./redis-connection.js";
import { IDENTIFY, RESTORE } from "./scripts.js";
import { PATIENCE } from "./silence.js";

const PROBE_INTERVAL = 250;
const RESTORED_AT_ONCE = 2000;
/** By then every node has logged the calls that it admitted while this one was reconnecting. */
const SECOND_RESTORE_DELAY = SECOND;
/** Redis answers, and will never let us in. */
const MISCONFIGURED = /^(NOAUTH|WRONGPASS|NOPERM|ERR )/;

export interface RedisLink {
  /** The same on nodes that share a Redis. Undefined while this node cannot use it. */
  identity(): string | undefined;
  /** Runs a script, with the mark before `payload`. Undefined at once, or within the timeout, without Redis. */
  ask(script: string, payload: string): Promise<unknown>;
}

interface Parts extends Pick<Core, "clock" | "lifecycle" | "logger"> {
  readonly settings: { readonly redisTimeoutMs: number };
}

export interface RedisTarget {
  readonly url: string;
  readonly prefix: string;
  /** The times of the calls that any node has admitted since then, by key, oldest first. */
  chargesSince(since: number): Promise<Map<string, number[]>>;
}

async function restore(connection: RedisConnection, charges: Map<string, number[]>): Promise<void> {
  const batch: [keyId: string, time: number, place: number][] = [];
  const send = (): Promise<unknown> => connection.run(RESTORE, [JSON.stringify(batch.splice(0))], PATIENCE);
  for (const [keyId, times] of charges) {
    let place = 0;
    for (const [index, time] of times.entries()) {
      place = time === times[index - 1] ? place + 1 : 0;
      if (batch.push([keyId, time, place]) === RESTORED_AT_ONCE) await send();
    }
  }
  if (batch.length > 0) await send();
}

/** Keeps a connection to Redis, and gives Redis the charges that it has lost or missed before using it. */
export async function openRedisLink(parts: Parts, target: RedisTarget): Promise<RedisLink> {
  const { settings, clock, lifecycle, logger } = parts;
  let current: { connection: RedisConnection; mark: string; identity: string } | undefined;
  let lastContact = 0;
  let restoreAgain: { at: number; since: number } | undefined;
  let hasWarned = false;
  const usable = (): typeof current => (current?.connection.failure() ? undefined : current);

  async function identify(connection: RedisConnection): Promise<{ mark: string; identity: string }> {
    const [mark, run] = (await connection.run(IDENTIFY, [randomUUID()], PATIENCE)) as [string, string];
    return { mark, identity: `${mark} ${run}` };
  }

  async function reconnect(): Promise<void> {
    const connection = await connectRedis(target.url, target.prefix);
    try {
      const found = await identify(connection);
      // The minute allows for the clocks of Redis and the other nodes.
      const since = found.identity === current?.identity ? lastContact - MINUTE : clock() - HOUR;
      await restore(connection, await target.chargesSince(since));
      restoreAgain = { at: performance.now() + SECOND_RESTORE_DELAY, since: lastContact - MINUTE };
      current = { connection, ...found };
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  async function check({ connection, identity }: NonNullable<typeof current>): Promise<void> {
    if ((await identify(connection)).identity !== identity) return connection.close();
    if (restoreAgain && performance.now() < restoreAgain.at) return;
    if (restoreAgain) await restore(connection, await target.chargesSince(restoreAgain.since));
    [restoreAgain, lastContact] = [undefined, clock()];
  }

  function warn(cause: unknown): void {
    if (!hasWarned) logger.warn({ cause: messageOf(cause) }, "Redis is unavailable: limits are per node");
    hasWarned = true;
  }

  async function probe(): Promise<void> {
    const open = usable();
    // A failure of Redis closes the connection, and one of PostgreSQL is tried again.
    if (open) return check(open).catch(() => {});
    warn(current?.connection.failure());
    await reconnect().catch(() => {});
    if (!usable()) return;
    logger.info("Redis is in use again");
    hasWarned = false;
  }

  lifecycle.onStop(() => current?.connection.close());
  lastContact = clock();
  await reconnect().catch((error) => {
    if (MISCONFIGURED.test(messageOf(error)))
      throw new OperatorError(`The Redis in PANELGATE_REDIS_URL refuses this node: ${messageOf(error)}`);
    warn(error);
  });
  lifecycle.every(PROBE_INTERVAL, "Checking Redis", probe);

  return {
    identity: () => usable()?.identity,
    async ask(script, payload) {
      const open = usable();
      return open?.connection
        .run(script, [open.mark, payload], settings.redisTimeoutMs)
        .catch(() => undefined);
    },
  };
}
