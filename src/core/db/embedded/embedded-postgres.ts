import { existsSync, statSync } from "node:fs";
import { chmod, mkdir, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { readTextFile } from "../../../support/private-file.js";
import { type Cluster, findPostmaster, initialise, launch, SUPERUSER, shutDown } from "./cluster.js";
import { assertReachable, databaseUser } from "./database-user.js";
import { choosePort } from "./port.js";
import { installRuntime } from "./runtime.js";

export interface EmbeddedPostgres {
  readonly folder: string;
  readonly url: string;
  /** False when it was already running: for another process, or left behind by one. */
  readonly startedHere: boolean;
  /** Starts it again, on the same port, if it has died. */
  revive(): Promise<void>;
  stop(): Promise<void>;
}

/** Makes a folder that the database's user can pass through and cannot list. */
async function makePassable(folder: string): Promise<void> {
  if (!existsSync(dirname(folder))) await makePassable(dirname(folder));
  await mkdir(folder, { recursive: true, mode: 0o700 });
  await chmod(folder, (await stat(folder)).mode | 0o011);
}

/** Waits out a server that is starting or stopping. Returns its port if it stays. */
async function portOfRunning(folder: string): Promise<number | undefined> {
  for (;;) {
    const postmaster = await findPostmaster(folder);
    if (!postmaster || postmaster.ready) return postmaster?.port;
    await sleep(50);
  }
}

/** The backends of a killed server hold its shared memory for a moment, and block the next one. */
async function launchPatiently(cluster: Cluster, port: number): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await launch(cluster, port);
    } catch (error) {
      if (attempt === 20 || !/still in use|already exists/.test(String(error))) throw error;
      await sleep(250);
    }
  }
}

export async function urlOf(folder: string, port: number): Promise<string> {
  const password = await readTextFile(join(folder, "password"));
  return `postgres://${SUPERUSER}:${password}@127.0.0.1:${port}/postgres?sslmode=disable`;
}

export function hasEmbeddedPostgres(dataDir: string): boolean {
  return existsSync(join(dataDir, "postgres/data"));
}

/** Runs PostgreSQL in the data folder, creating it the first time, or joins the one that runs there. */
export async function startEmbeddedPostgres(dataDir: string): Promise<EmbeddedPostgres> {
  const folder = join(dataDir, "postgres");
  const user = databaseUser(join(folder, "data"));
  if (user) {
    assertReachable(dataDir, user);
    // Root may be running a command on the folder of a server that has a user of its own.
    const isOwn = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.uid === user.uid;
    for (const path of [dataDir, folder]) if (!isOwn(path)) await makePassable(path);
  } else {
    await mkdir(folder, { recursive: true, mode: 0o700 });
  }
  const prepare = async (): Promise<Cluster> => ({ folder, user, bin: await installRuntime(folder) });

  if (!hasEmbeddedPostgres(dataDir)) await initialise(await prepare());
  const runningPort = await portOfRunning(folder);
  const port = runningPort ?? (await choosePort(folder));
  if (runningPort === undefined) await launchPatiently(await prepare(), port);

  return {
    folder,
    url: await urlOf(folder, port),
    startedHere: runningPort === undefined,
    async revive() {
      if (!(await findPostmaster(folder))) await launchPatiently(await prepare(), port);
    },
    stop: () => shutDown(folder),
  };
}
