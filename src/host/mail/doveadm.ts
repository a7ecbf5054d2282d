import { messageOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import { confirmed, NoAnswer } from "../machine/confirmed.js";
import type { Host } from "../machine/layout.js";
import { run } from "../machine/run.js";
import { dovecotFileOf } from "./dovecot.js";
import { PROBE_ADDRESS } from "./places.js";

/** doveadm's exit status for a user that does not exist. */
const NO_SUCH_USER = 67;
/** Only its words tell a Dovecot that has gone from a lookup that failed. */
const HAS_GONE = /connect(_unix)?\(.*\) failed|Disconnected unexpectedly/;

/** `harmless` is an exit status that counts as success. */
export async function doveadm(
  host: Host,
  args: readonly string[],
  { harmless, timeout = 15 * SECOND }: { harmless?: number; timeout?: number } = {},
): Promise<string> {
  try {
    return await run("doveadm", ["-c", dovecotFileOf(host), "-f", "tab", ...args], { timeout });
  } catch (error) {
    if (harmless !== undefined && (error as { exitCode?: number }).exitCode === harmless) return "";
    throw HAS_GONE.test(messageOf(error))
      ? new NoAnswer("Dovecot does not answer on its sockets", { cause: error })
      : error;
  }
}

export async function checkDovecot(host: Host): Promise<undefined> {
  await confirmed(() => doveadm(host, ["user", "-u", PROBE_ADDRESS], { harmless: NO_SUCH_USER })).catch(
    (cause) => {
      throw cause instanceof NoAnswer ? cause : new Error("Dovecot cannot read the database", { cause });
    },
  );
}
