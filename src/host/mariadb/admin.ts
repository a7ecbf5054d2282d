import { ApiError } from "../../contract/api-error.js";
import { codeOf, messageOf } from "../../support/errors.js";
import type { Host } from "../machine/layout.js";

/** Runs one statement, as MariaDB's root unless it comes from `asLogin`. Each `?` takes a value. */
export type Admin = <Row = never>(statement: string, values?: unknown[]) => Promise<Row[]>;

/** A tenant's open transaction must not hold up everyone's provisioning for long. */
const LOCK_WAIT_SECONDS = 20;

export const socketOf = (host: Host): string => host.path("/run/mysqld/mysqld.sock");

export const quoteName = (name: string): string => `\`${name.replaceAll("`", "``")}\``;

export const isServerError = (error: unknown): boolean => codeOf(error)?.startsWith("ER_") ?? false;

/** What a MariaDB that is being stopped says, or does to the connection. */
const CUT_OFF = ["ER_SERVER_SHUTDOWN", "PROTOCOL_CONNECTION_LOST", "ECONNRESET", "EPIPE"];
/** MariaDB's own number, which the driver has no name for. */
const CONNECTION_KILLED = 1927;

function hungUp(error: unknown): never {
  throw new ApiError("UNAVAILABLE", `MariaDB hung up (${messageOf(error)})`);
}

function unreachable(error: unknown): never {
  if (CUT_OFF.includes(codeOf(error) ?? "")) hungUp(error);
  const isDown = ["ENOENT", "ECONNREFUSED"].includes(codeOf(error) ?? "");
  const cause = isDown ? "is not running" : `does not let the agent in (${messageOf(error)})`;
  throw new ApiError("UNAVAILABLE", `MariaDB ${cause}`);
}

export async function asLogin<Result>(
  host: Host,
  login: { user: string; password?: string },
  work: (admin: Admin) => Promise<Result>,
): Promise<Result> {
  const { createConnection } = await import("mysql2/promise");
  const options = { ...login, socketPath: socketOf(host), flags: ["-LOCAL_FILES"] };
  const connection = await createConnection(options).catch(unreachable);
  // The next statement reports it.
  connection.on("error", () => {});
  const admin: Admin = (statement, values) =>
    connection.query(statement, values).then(
      ([rows]) => rows as never,
      (error) =>
        error.fatal || error.errno === CONNECTION_KILLED || CUT_OFF.includes(error.code)
          ? hungUp(error)
          : Promise.reject(error),
    );
  try {
    // Whatever the server's own mode is, values are escaped with backslashes.
    await admin("set sql_mode = 'STRICT_ALL_TABLES,NO_AUTO_CREATE_USER', lock_wait_timeout = ?", [
      LOCK_WAIT_SECONDS,
    ]);
    return await work(admin);
  } finally {
    await connection.end().catch(() => connection.destroy());
  }
}

/** MariaDB knows root by the socket's peer, so there is no password to keep. */
export const asAdmin = <Result>(host: Host, work: (admin: Admin) => Promise<Result>): Promise<Result> =>
  asLogin(host, { user: "root" }, work);
