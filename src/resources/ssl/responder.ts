import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import type { Db } from "../../core/db/database.js";
import { messageOf, OperatorError } from "../../support/errors.js";
import type { Lifecycle } from "../../support/lifecycle.js";
import { SECOND } from "../../support/time.js";
import type { SslSettings } from "./settings.js";

const CHALLENGE_PATH = /^\/\.well-known\/acme-challenge\/([\w-]{22,128})$/;

/** Anyone may ask, so the responder gets only this much of the database that the API depends on. */
const MOST_LOOKUPS = 2;
const MOST_WAITING = 1000;

/** Answers HTTP-01 challenges in plain HTTP, from the database, and so for the orders of any node. */
export async function startResponder(parts: {
  db: Db;
  lifecycle: Lifecycle;
  settings: SslSettings;
}): Promise<void> {
  const { db, lifecycle, settings } = parts;
  const lanes: Promise<unknown>[] = Array.from({ length: MOST_LOOKUPS }, () => Promise.resolve());
  let turn = 0;
  let waiting = 0;

  async function answer({ method, url = "" }: IncomingMessage): Promise<[status: number, body: string]> {
    const token = CHALLENGE_PATH.exec(url)?.[1];
    if (!token || (method !== "GET" && method !== "HEAD")) return [404, "No such challenge\n"];
    if (waiting >= MOST_WAITING) return [503, "Too many requests\n"];
    const query = db.selectFrom("acme_challenges").select("answer").where("token", "=", token);
    turn = (turn + 1) % lanes.length;
    const lookup = Promise.resolve(lanes[turn]).then(() => query.executeTakeFirst());
    waiting++;
    lanes[turn] = lookup.catch(() => {}).then(() => waiting--);
    const challenge = await lookup;
    return challenge ? [200, challenge.answer] : [404, "No such challenge\n"];
  }

  const server = createServer({ requestTimeout: 10 * SECOND }, async (request, response) => {
    const [status, body] = await answer(request).catch(() => [503, "The database is away\n"] as const);
    response.writeHead(status, { "content-type": "text/plain", "cache-control": "no-store" }).end(body);
  });
  await once(server.listen(settings.acmePort, settings.acmeHost), "listening").catch((error) => {
    throw new OperatorError(`Cannot answer challenges on --acme-host and --acme-port: ${messageOf(error)}.`);
  });
  lifecycle.onStop(() => {
    server.close().closeAllConnections();
    return once(server, "close");
  });
}
