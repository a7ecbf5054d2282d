import { constants } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import type { Privileged } from "../back-end/back-end.js";
import { confirmed, NoAnswer } from "../machine/confirmed.js";
import type { Host } from "../machine/layout.js";
import { userNamed } from "../machine/passwd.js";
import { run } from "../machine/run.js";
import { handle } from "../wire/calls.js";
import { CHECK_DOVECOT, END_SESSIONS, ERASE_MAILBOXES, READ_USAGE, type Usage } from "./contract.js";
import { dovecotFileOf, USAGE_FILE } from "./dovecot.js";
import { MAIL_USER, mailPlaces, PROBE_ADDRESS } from "./places.js";

/** doveadm's exit statuses for a user that does not exist, and for one with no session. */
const NO_SUCH_USER = 67;
const NO_SESSION = 68;
/** Only its words tell a Dovecot that has gone from a lookup that failed. */
const HAS_GONE = /connect(_unix)?\(.*\) failed|Disconnected unexpectedly/;

async function doveadm(host: Host, args: readonly string[], harmless?: number): Promise<string> {
  try {
    return await run("doveadm", ["-c", dovecotFileOf(host), "-f", "tab", ...args], { timeout: 15 * SECOND });
  } catch (error) {
    if (harmless !== undefined && (error as { exitCode?: number }).exitCode === harmless) return "";
    throw HAS_GONE.test(messageOf(error))
      ? new NoAnswer("Dovecot does not answer on its sockets", { cause: error })
      : error;
  }
}

export async function checkDovecot(host: Host): Promise<undefined> {
  await confirmed(() => doveadm(host, ["user", "-u", PROBE_ADDRESS], NO_SUCH_USER)).catch((cause) => {
    throw cause instanceof NoAnswer ? cause : new Error("Dovecot cannot read the database", { cause });
  });
}

async function endSessions(host: Host, addresses: readonly string[]): Promise<void> {
  const lines = (await doveadm(host, ["who"])).split("\n");
  const connected = new Set(lines.map((line) => line.split("\t")[0]));
  for (const address of new Set(addresses))
    if (connected.has(address)) await doveadm(host, ["kick", "--", address], NO_SESSION);
}

async function readUsage(store: string): Promise<Usage[]> {
  // Root reads in the mail user's folders, so it neither follows a link nor waits on a pipe.
  const flag = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
  const usages: Usage[] = [];
  for (const id of await readdir(store)) {
    const text = await readFile(join(store, id, USAGE_FILE), { encoding: "utf8", flag }).catch(() => "");
    const count = (name: string): number =>
      Number(new RegExp(`^priv/quota/${name}\\n(\\d{1,15})$`, "m").exec(text)?.[1] ?? 0);
    if (text) usages.push({ id, bytes: count("storage"), messages: count("messages") });
  }
  return usages;
}

export function mailStore({ host }: { host: Host }): Privileged {
  const { store } = mailPlaces(host);
  return {
    handlers: [
      handle(CHECK_DOVECOT, () => checkDovecot(host)),
      handle(END_SESSIONS, (addresses) => endSessions(host, addresses)),
      handle(READ_USAGE, () => readUsage(store)),
      handle(ERASE_MAILBOXES, async (ids) => {
        const options = { user: userNamed(MAIL_USER), timeout: 0 };
        for (const id of ids) await run("rm", ["-rf", "--one-file-system", "--", join(store, id)], options);
      }),
    ],
  };
}
