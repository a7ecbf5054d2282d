import { integer, type Setting, url } from "../../support/setting-types.js";

const anyRedisUrl = url(
  ["redis", "rediss", "valkey", "valkeys"],
  "the Redis or Valkey that several nodes or workers share (default: none, for one process)",
);

const redisUrl: Setting<string | undefined> = {
  ...anyRedisUrl,
  read(given) {
    const text = anyRedisUrl.read(given);
    if (text === undefined || (URL.canParse(text) && /^\/?\d*$/.test(new URL(text).pathname))) return text;
    throw new Error("a URL such as redis://:password@host:6379/0, with the password percent-encoded");
  },
};

export const clusterSettings = {
  redisUrl,
  redisTimeoutMs: integer("how long a call waits for Redis, before limits fall back to its node", {
    min: 10,
    max: 10_000,
    fallback: 120,
  }),
  workers: integer("how many processes serve the port; more than one needs Redis", {
    min: 1,
    max: 64,
    fallback: 1,
  }),
};
