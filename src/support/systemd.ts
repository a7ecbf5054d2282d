import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { messageOf } from "./errors.js";

/** Lets systemd start what waits for this service. Node cannot write to its datagram socket itself. */
export async function notifyReady(): Promise<void> {
  const { NOTIFY_SOCKET, PATH } = process.env;
  if (!NOTIFY_SOCKET) return;
  await promisify(execFile)("systemd-notify", ["--ready"], { env: { NOTIFY_SOCKET, PATH } }).catch((error) =>
    console.error(`Could not tell systemd that the service is ready: ${messageOf(error)}`),
  );
}
