import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { OperatorError } from "../../../support/errors.js";
import { readTextFileIfAny, writePrivateFile } from "../../../support/private-file.js";

/** For a database that has not run yet. It is outside the range that the system hands out by itself. */
const USUAL_FIXED_PORT = 3005;

const readPort = async (file: string): Promise<number> => Number(await readTextFileIfAny(file)) || 0;

/** Undefined if it is taken. 0 asks for any. */
async function freePort(wanted: number): Promise<number | undefined> {
  const probe = createServer().listen(wanted, "127.0.0.1");
  try {
    await once(probe, "listening");
  } catch (error) {
    if (wanted === 0) throw error;
    return undefined;
  }
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return port;
}

/** Keeps the port from one start to the next: where it can, or at all costs once daemons depend on it. */
export async function choosePort(folder: string): Promise<number> {
  const fixed = await readPort(join(folder, "fixed-port"));
  const last = await readPort(join(folder, "port"));
  const port = (await freePort(fixed || last)) ?? (fixed ? undefined : await freePort(0));
  if (port === undefined)
    throw new OperatorError(`Port ${fixed}, where the daemons expect the database, is in use: free it.`);
  if (port !== last) await writePrivateFile(join(folder, "port"), String(port));
  return port;
}

export const isPortFixed = (folder: string): boolean => existsSync(join(folder, "fixed-port"));

/** The port that `fixPort` has fixed, or should. */
export async function fixedPortOf(dataDir: string): Promise<number> {
  const read = (name: string): Promise<number> => readPort(join(dataDir, "postgres", name));
  return (await read("fixed-port")) || (await read("port")) || USUAL_FIXED_PORT;
}

export async function fixPort(dataDir: string, port: number): Promise<void> {
  await mkdir(join(dataDir, "postgres"), { recursive: true, mode: 0o700 });
  await writePrivateFile(join(dataDir, "postgres/fixed-port"), String(port));
}
