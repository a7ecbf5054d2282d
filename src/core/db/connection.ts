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
    closePromptly(this.connection.stream);
    this.connection.once("sslconnect", () => closePromptly(this.connection.stream));
  }
}

/** The process id that the server announced. A pooler announces one of its own. */
export const pidOf = (client: pg.ClientBase): number =>
  (client as unknown as { processID: number }).processID;
