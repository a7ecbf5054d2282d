import { randomUUID } from "node:crypto";
import { rename } from "node:fs/promises";
import { ApiError } from "../../contract/api-error.js";
import type { Folder } from "../../homes/disk/folder.js";
import { rawBytes, toRaw } from "../../homes/tar/entry.js";
import { messageOf } from "../../support/errors.js";
import type { Host } from "../machine/layout.js";
import { dovecotIsAway } from "./contract.js";
import { checkDovecot, doveadm } from "./doveadm.js";
import { imapNameOf, needsEscape } from "./folder-names.js";
import type { MailFolder } from "./maildir.js";

const FOLDERS_AT_ONCE = 200;

/** Has Dovecot make these folders, and copy in the messages of a staged Maildir. */
export async function importMail(
  host: Host,
  email: string,
  folders: readonly MailFolder[],
  stage?: { path: string; top: Folder },
): Promise<void> {
  await checkDovecot(host).catch(dovecotIsAway);
  const ask = (command: string[], args: string[]): Promise<string> =>
    doveadm(host, [...command, "-u", email, "--", ...args], { timeout: 0 }).catch((error) => {
      if (/quota exceeded/i.test(messageOf(error)))
        throw new ApiError("PLAN_LIMIT_REACHED", "The mailbox's quota has no room for them");
      throw error;
    });
  for (const subscribed of [true, false]) {
    const names = folders
      .filter((folder) => folder.subscribed === subscribed)
      .map(({ name }) => imapNameOf(name));
    while (names.length > 0)
      await ask(["mailbox", "create", ...(subscribed ? ["-s"] : [])], names.splice(0, FOLDERS_AT_ONCE));
  }
  if (!stage) return;

  // Dovecot cannot read an escaped name in what it imports, so those messages come by way of a plain one.
  const detours: { by: string; to: string }[] = [];
  try {
    for (const name of (await stage.top.names()).map(toRaw).filter(needsEscape)) {
      const by = `Restoring ${randomUUID()}`;
      await rename(stage.top.at(rawBytes(name)), stage.top.at(`.${by}`));
      await ask(["mailbox", "create"], [by]);
      detours.push({ by, to: imapNameOf(name) });
    }
    // With links, Dovecot would keep the messages that it finds to be over the quota.
    await ask(["-o", "maildir_copy_with_hardlinks=no", "import"], [`maildir:${stage.path}`, "", "all"]);
  } finally {
    for (const { by, to } of detours) {
      await ask(["move"], [to, "mailbox", by, "all"]);
      await ask(["mailbox", "delete"], [by]);
    }
  }
}
