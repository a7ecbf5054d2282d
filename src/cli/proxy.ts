import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../support/errors.js";
import { SECOND } from "../support/time.js";
import { usageError } from "./exit.js";
import { printable, printableJson } from "./printable.js";
import { acceptCallers, type Caller } from "./proxy-caller.js";
import { type Destination, forward } from "./proxy-forward.js";
import { listenOnLoopback, listenOnSocket } from "./proxy-listen.js";
import { ProxyRefusal, refuse } from "./proxy-refusal.js";
import { connectionTo } from "./proxy-upstream.js";
import type { Session } from "./session.js";

const MAX_CONNECTIONS = 512;
const MAX_CALLS = 256;
const DRAIN = 5 * SECOND;

const hashOf = (text: string): Buffer => createHash("sha256").update(text).digest();

function checkToken({ headers }: Caller, token: string): void {
  const given = /^Bearer +(.*)/i.exec(headers.authorization ?? "")?.[1] ?? "";
  if (!timingSafeEqual(hashOf(given), hashOf(token)))
    throw new ProxyRefusal("unauthenticated", 'Send the token that it printed, as "Authorization: Bearer".');
}

/** Runs until a signal ends it. */
export async function runProxy({ profile, flags }: Session): Promise<never> {
  const { socket, port } = flags as { socket?: string; port?: string };
  if (!socket === !port) throw usageError("Give one of --socket PATH and --port NUMBER.");
  const token = port && randomBytes(32).toString("base64url");
  const destination: Destination = {
    base: new URL(profile.url).pathname.replace(/\/$/, ""),
    credentials: await profile.credentials(),
    connection: connectionTo(profile),
  };

  let calls = 0;
  async function serve(caller: Caller): Promise<void> {
    calls++;
    try {
      if (token) checkToken(caller, token);
      if (calls > MAX_CALLS) throw new ProxyRefusal("unavailable", `${MAX_CALLS} calls are open: try again.`);
      await forward(caller, destination);
      if (!caller.gone.aborted) await once(caller.gone, "abort");
    } catch (error) {
      refuse(
        caller,
        error instanceof ProxyRefusal ? error : new ProxyRefusal("unavailable", messageOf(error)),
      );
    } finally {
      calls--;
    }
  }
  const server = createServer(
    { noDelay: true },
    acceptCallers((caller) => serve(caller).catch((error) => caller.reply.destroy(error))),
  );
  server.maxConnections = MAX_CONNECTIONS;
  const address = await (port ? listenOnLoopback(server, port) : listenOnSocket(server, socket as string));

  const stopped = Promise.race([once(process, "SIGINT"), once(process, "SIGTERM")]);
  if (flags.json) console.log(printableJson({ address, token }, 0));
  else {
    console.log(printable(`Signing calls to ${profile.url} at ${address}`));
    if (token) console.log(`Each must have the header\n  Authorization: Bearer ${token}`);
  }
  await stopped;
  server.close();
  for (const deadline = performance.now() + DRAIN; calls > 0 && performance.now() < deadline; )
    await sleep(20);
  process.exit(0);
}
