import type { Duplex } from "node:stream";
import pg from "pg";
import { SECOND } from "../../support/time.js";
import { readRowsWhole } from "./row-parser.js";

export const CONNECT_TIMEOUT = 5 * SECOND;
export const READ_ONLY = "25006";

const types = new pg.TypeOverrides();
// Nothing stored comes near 2^53.
types.setTypeParser(pg.types.builtins.INT8, Number);
types.setTypeParser(pg.types.builtins.NUMERIC, Number);

/** With the SQLSTATE that PostgreSQL has for it, by which a caller is told 503. */
export const outage = (message: string, code = "08006"): Error => Object.assign(new Error(message), { code });

/** pg waits for the server to close its side, which a hung one never does. */
function closePromptly(stream: Duplex): void {
  stream.once("finish", () => setTimeout(() => stream.destroy(), SECOND).unref());
}

const BYTES_AT_ONCE = 32 * 1024;

/** Node would read 2 MiB in one turn of its loop, and every other call would wait while those rows are decoded. */
function readInTurns(stream: Duplex): void {
  let unbroken = 0;
  stream.on("data", (chunk: Buffer) => {
    unbroken += chunk.length;
    if (unbroken < BYTES_AT_ONCE) return;
    unbroken = 0;
    stream.pause();
    setImmediate(() => stream.resume());
  });
}

/** pg's client, as every connection of ours is set. */
export class Connection extends pg.Client {
  constructor(config: pg.ClientConfig) {
    super({
      application_name: "panelgate",
      connectionTimeoutMillis: CONNECT_TIMEOUT,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10 * SECOND,
      types,
      ...config,
    });
    // Without a listener, a restart of the database would end the process.
    this.on("error", () => {});
    readRowsWhole(this.connection);
    this.once("connect", () => readInTurns(this.connection.stream));
    closePromptly(this.connection.stream);
    this.connection.once("sslconnect", () => closePromptly(this.connection.stream));
  }
}

/** The process id that the server announced. A pooler announces one of its own. */
export const pidOf = (client: pg.ClientBase): number =>
  (client as unknown as { processID: number }).processID;
