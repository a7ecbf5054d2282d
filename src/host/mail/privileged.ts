import { constants, existsSync } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { statOf } from "../../homes/disk/folder.js";
import type { Privileged } from "../back-end/back-end.js";
import type { Host } from "../machine/layout.js";
import { userNamed } from "../machine/passwd.js";
import { run } from "../machine/run.js";
import { createTurns } from "../machine/turns.js";
import { handle } from "../wire/calls.js";
import {
  CHECK_DOVECOT,
  COUNT_QUEUE,
  END_SESSIONS,
  ERASE_MAILBOXES,
  LIST_STORED,
  MERGE_MAIL,
  PACK_MAIL,
  READ_USAGE,
  SYNC_CERTIFICATES,
  SYNC_REPLIES,
  SYNC_SIGNER,
  type Usage,
} from "./contract.js";
import { checkDovecot, doveadm } from "./doveadm.js";
import { USAGE_FILE } from "./dovecot-dialects.js";
import { escapeOldFolders } from "./folder-names.js";
import { mergeMail } from "./merge-mail.js";
import { packMail } from "./pack-mail.js";
import { MAIL_USER, mailPlaces } from "./places.js";
import { countQueue } from "./queue.js";
import { certificateKeeper } from "./sync-certificates.js";
import { syncReplies } from "./sync-replies.js";
import { syncSigner } from "./sync-signer.js";

/** doveadm's exit status for a user with no session. */
const NO_SESSION = 68;

async function endSessions(host: Host, addresses: readonly string[]): Promise<void> {
  const lines = (await doveadm(host, ["who"])).split("\n");
  const connected = new Set(lines.map((line) => line.split("\t")[0]));
  for (const address of new Set(addresses))
    if (connected.has(address)) await doveadm(host, ["kick", "--", address], { harmless: NO_SESSION });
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
  const { store, replies } = mailPlaces(host);
  let hasEscaped = false;
  const inTurn = createTurns();
  const keepCertificates = certificateKeeper(host);
  return {
    readers: [
      handle(LIST_STORED, async (ids) => {
        const found = await Promise.all(ids.map((id) => statOf(join(store, id))));
        return ids.filter((_, index) => found[index]);
      }),
      handle(PACK_MAIL, ({ id }) => packMail(store, id)),
    ],
    handlers: [
      handle(MERGE_MAIL, (mailbox, tar) => inTurn(mailbox.id, () => mergeMail(host, mailbox, tar))),
      handle(SYNC_SIGNER, (senders) => inTurn("signer", () => syncSigner(host, senders))),
      handle(SYNC_REPLIES, (wanted) => inTurn("replies", () => syncReplies(host, wanted))),
      handle(SYNC_CERTIFICATES, (wanted) => inTurn("certificates", () => keepCertificates(wanted))),
      handle(CHECK_DOVECOT, () => checkDovecot(host)),
      handle(END_SESSIONS, (addresses) => endSessions(host, addresses)),
      handle(COUNT_QUEUE, () => countQueue(host)),
      handle(READ_USAGE, async () => {
        // The setup that makes this folder is the one that has Dovecot escape names.
        if (!hasEscaped && existsSync(replies)) hasEscaped = await escapeOldFolders(store).then(() => true);
        return readUsage(store);
      }),
      handle(ERASE_MAILBOXES, async (ids) => {
        const options = { user: userNamed(MAIL_USER), timeout: 0 };
        for (const id of ids) await run("rm", ["-rf", "--one-file-system", "--", join(store, id)], options);
      }),
    ],
  };
}
