import { Valkey } from "iovalkey";
import { SECOND } from "../../support/time.js";

/** How long anything but a request may wait for Redis. */
export const PATIENCE = 2 * SECOND;

/** Good until its first failure, of any kind. Nothing is queued, and nothing is sent twice. */
export interface RedisConnection {
  /** The prefix goes before `args`. Rejects after `timeout` ms. */
  run(script: string, args: readonly string[], timeout: number): Promise<unknown>;
  /** Why it is closed, if it is. */
  failure(): unknown;
  close(): void;
}

export async function connectRedis(url: string, prefix: string): Promise<RedisConnection> {
  const client = new Valkey(url.replace(/^valkey/, "redis"), {
    lazyConnect: true,
    retryStrategy: () => null,
    enableOfflineQueue: false,
    enableReadyCheck: false,
    disconnectTimeout: 0,
  });
  const waiting = new Set<(error: unknown) => void>();
  let failure: unknown;

  function fail(error: unknown): void {
    failure ??= error;
    client.disconnect();
    for (const reject of waiting) reject(failure);
    waiting.clear();
  }

  function within<Result>(timeout: number, work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      waiting.add(reject);
      // After a pause of this process the answer may be here already, so the sockets get a turn first.
      const giveUp = (): unknown => waiting.has(reject) && fail(new Error(`No answer in ${timeout} ms`));
      const timer = setTimeout(() => setImmediate(giveUp), timeout);
      work
        .then((result) => waiting.delete(reject) && resolve(result), fail)
        .finally(() => clearTimeout(timer));
    });
  }

  client.on("error", fail).on("end", () => (failure ??= new Error("It closed the connection")));
  await within(PATIENCE, client.connect());
  return {
    run: (script, args, timeout) => within(timeout, client.eval(script, 0, prefix, ...args)),
    failure: () => failure,
    close: () => fail(new Error("The connection was closed")),
  };
}
