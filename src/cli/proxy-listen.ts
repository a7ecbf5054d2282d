import { once } from "node:events";
import { lstat, unlink } from "node:fs/promises";
import { type AddressInfo, connect, type Server } from "node:net";
import { resolve } from "node:path";
import { codeOf } from "../support/errors.js";
import { CommandError, usageError } from "./exit.js";

/** macOS's limit, and a little under Linux's. A longer path would be cut without a word. */
const MAX_PATH_BYTES = 103;

/** Whether it is this user's socket, left by a program that was killed. */
async function isAbandoned(path: string): Promise<boolean> {
  const found = await lstat(path).catch(() => undefined);
  if (!found?.isSocket() || found.uid !== process.getuid?.()) return false;
  const probe = connect(path);
  return once(probe, "connect").then(
    () => !probe.destroy(),
    (error) => codeOf(error) === "ECONNREFUSED",
  );
}

function listening(server: Server, place: string): Promise<unknown> {
  return once(server, "listening").catch((error) => {
    throw codeOf(error) === "EADDRINUSE" ? new CommandError(`${place} is taken: choose another.`) : error;
  });
}

/** Resolves to the socket's whole path. */
export async function listenOnSocket(server: Server, given: string): Promise<string> {
  const path = resolve(given);
  if (Buffer.byteLength(path) > MAX_PATH_BYTES)
    throw usageError(`A socket's whole path must be ${MAX_PATH_BYTES} bytes at most.`);
  if (await isAbandoned(path)) await unlink(path);
  // A chmod afterwards would leave a moment in which another user could connect.
  const umask = process.umask(0o177);
  await listening(server.listen({ path }), path).finally(() => process.umask(umask));
  return path;
}

/** Resolves to the port's URL. */
export async function listenOnLoopback(server: Server, port: string): Promise<string> {
  if (!/^\d+$/.test(port) || Number(port) > 65_535)
    throw usageError("--port takes a number up to 65535, or 0 for any that is free.");
  await listening(server.listen({ host: "127.0.0.1", port: Number(port) }), `Port ${port}`);
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
