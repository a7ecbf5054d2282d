import { connect } from "node:net";
import { createInterface } from "node:readline";
import { codeOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import { confirmed, NoAnswer } from "../machine/confirmed.js";
import { type Host, portsOf } from "../machine/layout.js";
import { MAIL_PORTS, PROBE_ADDRESS, PROBE_REPLY } from "./places.js";

/** Sends each command after a line from the daemon, and returns the lines. Each reply must be one line. */
async function exchange(host: Host, daemon: string, port: number, commands: string[]): Promise<string[]> {
  const socket = connect({ host: host.localAddress, port, signal: AbortSignal.timeout(15 * SECOND) });
  const replies: string[] = [];
  let cause = "it hung up";
  try {
    for await (const line of createInterface({ input: socket, crlfDelay: Number.POSITIVE_INFINITY })) {
      if (replies.push(line) > commands.length) return replies;
      socket.write(`${commands[replies.length - 1]}\r\n`);
    }
  } catch (error) {
    cause = codeOf(error) === "ABORT_ERR" ? "ETIMEDOUT" : (codeOf(error) ?? cause);
  } finally {
    socket.destroy();
  }
  throw new NoAnswer(`${daemon} does not answer on port ${port} (${cause})`);
}

/** Offers a recipient whose refusal is worded in the database. No message is sent. */
async function probePostfix(host: Host): Promise<undefined> {
  const { smtp, submission } = portsOf(host, MAIL_PORTS);
  const commands = ["HELO localhost", "MAIL FROM:<>", `RCPT TO:<${PROBE_ADDRESS}>`, "QUIT"];
  const reply = (await exchange(host, "Postfix", smtp, commands))[3] ?? "";
  if (reply.startsWith("4")) throw new Error("Postfix cannot read the database");
  if (!reply.endsWith(PROBE_REPLY.replace(/^[\d. ]+/, "")))
    throw new Error(`The mail server on port ${smtp} does not have Panelgate's configuration`);
  await exchange(host, "Postfix", submission, ["QUIT"]);
}

export const checkPostfix = (host: Host): Promise<undefined> => confirmed(() => probePostfix(host));

export async function checkImap(host: Host): Promise<undefined> {
  await exchange(host, "Dovecot", portsOf(host, MAIL_PORTS).imap, []);
}
