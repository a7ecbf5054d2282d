import { spawn } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { NO_BODY, signingHeaders } from "../src/signing/signature.js";
import { addKeys } from "./database.js";
import type { Request } from "./load/load.js";
import { type Contender, compare } from "./load/turns.js";
import { wrk } from "./load/wrk.js";
import { call, type Panelgate, withPanelgate } from "./processes.js";

const SECONDS = 2;
const PATH = "/v1/me";
/** Together they may make a million calls a minute. */
const KEYS = 1000;
/** More than any turn uses. A nonce that came round again would be refused, and fail the run. */
const NONCES_A_SECOND = 60_000;

export async function withRedis(work: (url: string) => Promise<void>): Promise<void> {
  const placeholder = createServer().listen(0, "127.0.0.1");
  await once(placeholder, "listening");
  const { port } = placeholder.address() as AddressInfo;
  await once(placeholder.close(), "close");

  const redis = spawn("redis-server", ["--bind", "127.0.0.1", "--port", `${port}`, "--save", ""]);
  const ended = once(redis, "exit");
  await new Promise((resolve, reject) => {
    redis.stdout.on("data", (chunk) => String(chunk).includes("Ready to accept") && resolve(undefined));
    ended.then(() => reject(new Error("redis-server ended before it was ready")), reject);
  });
  await work(`redis://127.0.0.1:${port}`).finally(() => redis.kill() && ended);
}

async function strictlySigned(name: string, server: Panelgate): Promise<Contender> {
  const keys = await addKeys(server, KEYS, "business");
  const signAll = (): Request[] =>
    keys.map((key) => ({
      http: "1.1",
      path: PATH,
      headers: signingHeaders(key, { method: "GET", path: PATH, body: NO_BODY }),
    }));
  const passes = (NONCES_A_SECOND * SECONDS) / KEYS;
  return {
    name,
    server,
    load: () => wrk(server.url, Array.from({ length: passes }, signAll).flat(), SECONDS),
  };
}

/** A node that loses Redis goes on without it, and would only look faster. */
function neverDegraded(contender: Contender, server: Panelgate): Contender {
  return {
    ...contender,
    async load() {
      const load = await contender.load();
      if (/degraded/.test(await call(server, "GET", "/health"))) throw new Error("The node has lost Redis");
      return load;
    },
  };
}

/** The calls that ask the most of Redis: each has a nonce, and is charged to both windows. */
export function redis(): Promise<void> {
  return withRedis((url) =>
    withPanelgate((alone) =>
      withPanelgate(async (node) => {
        const without = await strictlySigned("without", alone);
        const shared = neverDegraded(await strictlySigned("with Redis", node), node);
        const heading = `GET ${PATH}, strictly signed by 1,000 business keys`;
        await compare(heading, [without, shared], [[shared, without, 0.6]]);
      }, `--redis-url=${url}`),
    ),
  );
}
