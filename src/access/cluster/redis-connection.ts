import { isIP } from "node:net";
import { Valkey } from "iovalkey";
import { afterSilence, PATIENCE } from "./silence.js";

/** Good until its first failure, of any kind. Nothing is queued, and nothing is sent twice. */
export interface RedisConnection {
  /** The prefix goes before `args`. Rejects once Redis has been silent for `timeout` ms. */
  run(script: string, args: readonly string[], timeout: number): Promise<unknown>;
  /** Why it is closed, if it is. */
  failure(): unknown;
  close(): void;
}

/** Node sends no server name unless it is given one, and a host that serves many picks its certificate by it. */
function tlsOptionsOf(url: string): { tls?: { servername: string } } {
  const { protocol, hostname } = new URL(url);
  const isName = hostname !== "" && !isIP(hostname.replace(/^\[|\]$/g, ""));
  return /^(rediss|valkeys):$/.test(protocol) && isName ? { tls: { servername: hostname } } : {};
}

export async function connectRedis(url: string, prefix: string): Promise<RedisConnection> {
  const client = new Valkey(url.replace(/^valkey/, "redis"), {
    ...tlsOptionsOf(url),
    lazyConnect: true,
    retryStrategy: () => null,
    enableOfflineQueue: false,
    enableReadyCheck: false,
    disconnectTimeout: 0,
  });
  const waiting = new Set<(error: unknown) => void>();
  let failure: unknown;
  let answers = 0;

  function fail(error: unknown): void {
    failure ??= error;
    client.disconnect();
    for (const reject of waiting) reject(failure);
    waiting.clear();
  }

  function within<Result>(timeout: number, work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      waiting.add(reject);
      const timer = afterSilence(
        timeout,
        () => answers,
        () => fail(new Error(`No answer in ${timeout} ms`)),
      );
      work
        .then((result) => {
          answers++;
          if (waiting.delete(reject)) resolve(result);
        }, fail)
        .finally(() => clearInterval(timer));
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
