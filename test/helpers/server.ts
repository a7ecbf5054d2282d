import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { pino } from "pino";
import { afterAll, afterEach, beforeAll, expect } from "vitest";
import { startServer } from "../../src/app/server.js";
import { readSettings } from "../../src/app/settings.js";
import { createClient } from "../../src/client/index.js";
import { TIMEOUTS } from "../../src/contract/limits.js";
import { apiFor } from "./api.js";
import { createDatabase, query } from "./database.js";
import { makeScratch, removeScratch } from "./scratch.js";

/**
 * A real server on a free loopback port with a database of its own, for the tests of one file or
 * `describe`. `flags` are settings, or a function that returns them. Other options replace parts of the
 * server's surroundings. An error in the server's log fails the test, unless `takeErrors` took it.
 */
export function useServer({ flags = {}, timeouts = {}, ...surroundings } = {}) {
  let running;
  let offset = 0;
  let frozenAt;
  let errors = [];
  const clients = [];

  const server = {
    /** The server's own log. */
    log: [],
    now: () => frozenAt ?? Date.now() + offset,
    /** Stops the clock until the test ends. */
    freeze: () => (frozenAt = server.now()),
    advance(ms) {
      offset += ms;
      if (frozenAt !== undefined) frozenAt += ms;
    },
    sql: (text, values) => query(server.databaseUrl, text, values),
    takeErrors: () => errors.splice(0),
    /** The product's own typed client, which signs with the real clock. */
    client(api, options = {}) {
      clients.push(
        createClient({
          url: server.url,
          ca: server.ca,
          apiKey: api.apiKey,
          apiSecret: api.apiSecret,
          ...options,
        }),
      );
      return clients.at(-1);
    },

    async start(moreFlags = {}) {
      const write = (line) => {
        server.log.push(line);
        if (JSON.parse(line).level >= 50) errors.push(line);
      };
      const given = { ...(typeof flags === "function" ? await flags() : flags), ...moreFlags };
      running = await startServer(
        readSettings({ dataDir: server.dataDir, databaseUrl: server.databaseUrl, port: "0", ...given }, {}),
        {
          // The real cost would be a quarter of the run.
          passwordCost: { ln: 4, r: 8, p: 1 },
          ...surroundings,
          clock: server.now,
          logger: pino({}, { write }),
          timeouts: { ...TIMEOUTS, ...timeouts },
        },
      );
      server.url = running.url.replace("localhost", "127.0.0.1");
      server.port = Number(new URL(running.url).port);
      server.ca = running.caFile && readFileSync(running.caFile, "utf8");
      server.agent = new (server.ca ? https : http).Agent({ keepAlive: true });
      const { PANELGATE_API_KEY: apiKey, PANELGATE_API_SECRET: apiSecret } = running.firstKey ?? {};
      server.passwordLink = running.passwordLink;
      if (apiKey) server.root = apiFor(server, { apiKey, apiSecret });
    },
    async stop() {
      for (const client of clients.splice(0)) client.close();
      await running?.stop();
      server.agent?.destroy();
    },
    async restart(moreFlags) {
      await server.stop();
      await server.start(moreFlags);
    },
  };

  beforeAll(async () => {
    server.dataDir = makeScratch();
    server.databaseUrl = await createDatabase();
    await server.start();
  });
  afterEach(() => {
    frozenAt = undefined;
    const unexpected = errors;
    errors = [];
    expect(unexpected, "errors in the server's log").toEqual([]);
  });
  afterAll(async () => {
    await server.stop();
    removeScratch(server.dataDir);
  });
  return server;
}
