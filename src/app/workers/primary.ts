import cluster, { type Worker } from "node:cluster";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { TIMEOUTS } from "../../contract/limits.js";
import { takeCustody } from "../../core/db/embedded/custody.js";
import { readMasterKeys } from "../../core/secrets/master-key.js";
import { bind } from "../../gateway/listener/listener.js";
import { messageOf, OperatorError } from "../../support/errors.js";
import { createLifecycle, type Lifecycle } from "../../support/lifecycle.js";
import { createLogger, type Logger } from "../../support/logger.js";
import { SECOND } from "../../support/time.js";
import type { Server } from "../server.js";
import { refuseUnfinishedRestore } from "../unfinished-restore.js";
import type { PrimarySettings } from "./settings.js";
import { startSharedDatabase } from "./shared-database.js";
import type { Assignment, Report } from "./worker.js";

/** A worker that takes longer than this to stop is stuck. */
const TIME_TO_STOP = 2 * TIMEOUTS.drain;
const RETRY_DELAY = SECOND;

type Greeting = Omit<Server, "stop">;

async function end(worker: Worker): Promise<void> {
  if (worker.isDead()) return;
  const timer = setTimeout(() => worker.process.kill("SIGKILL"), TIME_TO_STOP);
  worker.process.kill("SIGTERM");
  await once(worker.process, "exit");
  clearTimeout(timer);
}

/** Returns a function that starts one more worker, and keeps a worker in its place from then on. */
function supervise(first: Assignment, lifecycle: Lifecycle, logger: Logger): () => Promise<Greeting> {
  const workers = new Set<Worker>();
  let assignment = first;
  let isStopping = false;
  lifecycle.onStop(() => {
    isStopping = true;
    return Promise.all([...workers].map(end));
  });

  async function replace(): Promise<void> {
    while (!isStopping) {
      try {
        return void (await add());
      } catch (error) {
        if (!isStopping) logger.error({ cause: messageOf(error) }, "A worker could not be started");
        await sleep(RETRY_DELAY);
      }
    }
  }

  function add(): Promise<Greeting> {
    return new Promise((resolve, reject) => {
      const worker = cluster.fork();
      let isReady = false;
      workers.add(worker);
      worker.on("message", (report: Report) => {
        if (report.kind === "waiting") worker.send(assignment);
        // The next worker would otherwise start with the key of the primary's own start.
        if (report.kind === "rotated") assignment = { ...assignment, masterKey: report.masterKey };
        if (report.kind === "refused") reject(new OperatorError(report.cause));
        if (report.kind !== "ready") return;
        isReady = true;
        resolve(report.server);
      });
      worker.on("error", (error) => {
        if (worker.process.pid === undefined) workers.delete(worker);
        reject(error);
      });
      // After its last message, which "exit" can overtake.
      worker.process.once("close", (code, signal) => {
        workers.delete(worker);
        reject(new OperatorError(`A worker ended as it started (${signal ?? `exit code ${code}`}).`));
        if (!isReady || isStopping) return;
        if (code !== 0)
          logger.warn({ pid: worker.process.pid, code, signal }, "A worker died, and is replaced");
        void replace();
      });
    });
  }
  return add;
}

/** Runs the workers, each a node of its own on the one port, and the embedded PostgreSQL for them. */
export async function startWorkers(settings: PrimarySettings): Promise<Server> {
  const logger = createLogger();
  const lifecycle = createLifecycle(logger);
  try {
    // These refuse a start before anything is changed. The port stays the same when workers are replaced.
    const { port, close } = await bind(settings.host, settings.port, TIMEOUTS);
    await close();
    refuseUnfinishedRestore(settings.dataDir);
    await readMasterKeys(settings);

    const { dataDir, workers } = settings;
    const embedded = settings.databaseUrl ? undefined : await startSharedDatabase(dataDir, workers, logger);
    const adoptEmbedded = embedded && takeCustody(embedded, { settings, lifecycle, logger });

    const { masterKey, databaseUrl = embedded?.url } = settings;
    const add = supervise({ port, databaseUrl, masterKey }, lifecycle, logger);
    // The first goes alone, so that a refusal is said once.
    const greeting = await add();
    await adoptEmbedded?.();
    await Promise.all(Array.from({ length: workers - 1 }, add));
    return { ...greeting, stop: lifecycle.stop };
  } catch (error) {
    await lifecycle.stop();
    throw error;
  }
}
