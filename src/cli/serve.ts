import cluster from "node:cluster";
import { setFlagsFromString } from "node:v8";
import type { Server } from "../app/server.js";
import { PRIMARY_SETTINGS, type PrimarySettings } from "../app/workers/settings.js";
import { credentialsFileIn } from "../client/credentials-file.js";
import { shellWord } from "../support/env-file.js";
import { type Flags, readDeclared } from "../support/read-settings.js";
import { notifyReady } from "../support/systemd.js";
import { VERSION } from "../support/version.js";
import { describeNewKey } from "./new-key.js";

function greeting({ url, caFile, firstKey, passwordLink }: Server, dataDir: string): string {
  const file = credentialsFileIn(dataDir);
  const trust = caFile ? ` --cacert ${shellWord(caFile)}` : "";
  return `Panelgate ${VERSION} is ready at ${url}
${firstKey ? `\n${describeNewKey("The first key", firstKey, file)}` : ""}${passwordLink ? `\nTo use the console, set root's password at this link. It works once, within 24 hours.\n\n  ${passwordLink}\n` : ""}
A signed call, to paste into another terminal:

  . ${shellWord(file)}; ts=$(date +%s)
  sig=$(printf %s "GET/v1/me$ts" | openssl dgst -sha256 -hmac "$PANELGATE_API_SECRET" | sed 's/.* //')
  curl -sS${trust} ${url}/v1/me \\
    -H "X-API-Key: $PANELGATE_API_KEY" -H "X-Timestamp: $ts" -H "X-Signature: $sig"
`;
}

/** A primary only looks after its workers, so it loads none of the server's code. */
async function start(flags: Flags, settings: PrimarySettings): Promise<Server> {
  if (settings.backEnds.length > 0)
    await (await import("../app/claim-ports.js")).claimPorts(flags, process.env);
  if (settings.workers > 1 && settings.redisUrl)
    return (await import("../app/workers/primary.js")).startWorkers(settings);
  const [{ startServer }, { readSettings }] = await Promise.all([
    import("../app/server.js"),
    import("../app/settings.js"),
  ]);
  return startServer(readSettings(flags, process.env));
}

/** Runs the server until a signal asks it to stop. */
export async function serve(flags: Flags): Promise<void> {
  const settings = readDeclared(PRIMARY_SETTINGS, flags, process.env);
  // On a large machine V8 lets the heap grow to four times what is alive. Much less than this slows gRPC.
  setFlagsFromString("--heap-growing-percent=150");
  // Listening from the outset, so that a signal during the start does not orphan the database. Later
  // signals are ignored: npm passes on the one that the terminal has already sent.
  const signalled = new Promise((resolve) => {
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, resolve);
  });
  if (settings.workers > 1 && cluster.isWorker) {
    await (await import("../app/workers/worker.js")).work(flags, signalled);
  } else {
    const server = await start(flags, settings);
    console.log(greeting(server, settings.dataDir));
    await notifyReady();
    await signalled;
    await server.stop();
  }
  // A handler that outlived the drain must not keep the process.
  process.exit();
}
