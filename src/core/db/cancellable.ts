import { Socket } from "node:net";
import pg from "pg";
import type { Cancellation } from "../../support/cancellation.js";
import { SECOND } from "../../support/time.js";

/** What a query fails with when it is interrupted. */
export const QUERY_CANCELED = "57014";

/** Most queries end sooner than the connection that would interrupt them could be opened. */
const GRACE = 50;
const PATIENCE = 5 * SECOND;

/** What pg has, and does not declare. */
interface Undeclared {
  readonly processID: number;
  readonly secretKey: number;
  readonly sslNegotiation: "postgres" | "direct";
  readonly readyForQuery: boolean;
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processID: number, secretKey: number): void;
}

/**
 * Sends PostgreSQL's cancel request, which needs no free connection slot and passes through a pooler. pg's own
 * would go without TLS. Never rejects: if it fails, the query runs to its end and its result is refused then.
 */
function interrupt(client: pg.PoolClient): Promise<unknown> {
  const { host, port, ssl, sslNegotiation, processID, secretKey } = client as pg.PoolClient & Undeclared;
  const stream = new Socket();
  const connection = new pg.Connection({ stream, ssl, sslNegotiation } as never) as pg.Connection &
    Undeclared;
  const timer = setTimeout(() => stream.destroy(), PATIENCE);
  connection.on("error", () => stream.destroy());
  connection.once(ssl ? "sslconnect" : "connect", () => connection.cancel(processID, secretKey));
  if (ssl && sslNegotiation !== "direct") connection.once("connect", () => connection.requestSsl());
  if (host.startsWith("/")) connection.connect(`${host}/.s.PGSQL.${port}`);
  else connection.connect(port, host);
  // The server hangs up once it has passed the request on.
  return new Promise((resolve) => stream.once("close", resolve)).finally(() => clearTimeout(timer));
}

/** Interrupts the client's queries from the cancellation until its release. */
export function interruptOn(cancellation: Cancellation, client: pg.PoolClient): void {
  const { release } = client;
  let timer: NodeJS.Timeout | undefined;
  let underWay: Promise<unknown> | undefined;
  function attempt(): void {
    if (!(client as pg.PoolClient & Undeclared).readyForQuery)
      underWay ??= interrupt(client).finally(() => (underWay = undefined));
    timer = setTimeout(attempt, SECOND);
  }
  const stopListening = cancellation.onCancel(() => (timer = setTimeout(attempt, GRACE)));
  client.release = (isBroken) => {
    stopListening();
    clearTimeout(timer);
    // A request that is still under way could hit the connection's next user.
    release(isBroken || underWay !== undefined);
  };
}
