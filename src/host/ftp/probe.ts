import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { connect as startTls } from "node:tls";
import { codeOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import { confirmed, NoAnswer } from "../machine/confirmed.js";
import { type Host, portsOf } from "../machine/layout.js";
import { FTP_PORTS, GREETING } from "./proftpd.js";

/** No login can have this name. */
const PROBE_NAME = "panelgate+probe";

/** Sends the command, if any, and reads one line. It is empty if the daemon hangs up. */
function replyTo(socket: Socket, command?: string): Promise<string> {
  if (command) socket.write(`${command}\r\n`);
  return new Promise((resolve) => {
    let line = "";
    const end = (): void => {
      socket.off("data", read).off("close", end);
      resolve(line.trim());
    };
    const read = (chunk: Buffer): void => {
      line += chunk;
      if (line.endsWith("\n")) end();
    };
    socket.on("data", read).on("close", end);
    if (socket.destroyed) end();
  });
}

/** Tries a login, which ProFTPD refuses only once the database has answered. */
async function tryLogin(host: Host): Promise<undefined> {
  const port = portsOf(host, FTP_PORTS).ftp;
  const plain = connect({ host: host.localAddress, port, signal: AbortSignal.timeout(15 * SECOND) });
  try {
    await once(
      plain.on("error", () => {}),
      "connect",
    ).catch((error) => {
      throw new NoAnswer(`ProFTPD does not answer on port ${port} (${codeOf(error)})`);
    });
    const greeting = await replyTo(plain);
    if (greeting.startsWith("220") && greeting !== `220 ${GREETING}`)
      throw new Error(`The FTP server on port ${port} does not have Panelgate's configuration`);
    // Nothing secret is sent, so any certificate will do.
    const offersTls = (await replyTo(plain, "AUTH TLS")).startsWith("234");
    const secure = offersTls && startTls({ socket: plain, rejectUnauthorized: false }).on("error", () => {});
    if (!secure || !(await replyTo(secure, `USER ${PROBE_NAME}`)).startsWith("331"))
      throw new Error("ProFTPD turns clients away: it is full, or cannot use its certificate");
    if (!(await replyTo(secure, "PASS none")).startsWith("530"))
      throw new Error("ProFTPD cannot read the database");
  } finally {
    plain.destroy();
  }
}

export const checkProftpd = (host: Host): Promise<undefined> => confirmed(() => tryLogin(host));
