// What a mailbox lacks is staged beside it, and Dovecot imports that: under its own locks, within the quota,
// and with the mailbox's own letters for keywords.
import { createHash } from "node:crypto";
import { join } from "node:path";
import { ApiError } from "../../contract/api-error.js";
import { chunksOf } from "../../core/file-chunks.js";
import { type Folder, inFolder } from "../../homes/disk/folder.js";
import { removeTree } from "../../homes/disk/tree.js";
import type { RawPath } from "../../homes/tar/entry.js";
import { readTar } from "../../homes/tar/read-tar.js";
import { FOLDER_ESCAPE } from "../../resources/email/mail-server.js";
import { messageOf } from "../../support/errors.js";
import type { Host } from "../machine/layout.js";
import type { Bytes } from "../wire/frames.js";
import { dovecotIsAway } from "./contract.js";
import { checkDovecot, doveadm } from "./doveadm.js";
import { foldersOf, keyOf, listMessages, MAILDIR, type MailFolder, readMessages } from "./maildir.js";
import { mailPlaces } from "./places.js";
import { makeMailFolder, openStage, type Staged, stageMail } from "./stage-mail.js";

const STAGE = "restoring";
const FOLDERS_AT_ONCE = 200;
const ESCAPED = new RegExp(`${FOLDER_ESCAPE}(2e|7e)`, "g");

/**
 * The staged messages that the mailbox has under another name or in another folder. They are known by their
 * bytes, since some clients move a message by uploading it. Each present one stands for one staged copy.
 */
async function findMoved(
  maildir: Folder,
  staged: readonly Staged[],
  matched: Set<string>,
): Promise<Staged[]> {
  const sizes = new Set(staged.map(({ size }) => size));
  const present = new Map<string, RawPath[]>();
  for await (const { file, stats, ...message } of readMessages(maildir)) {
    if (matched.has(keyOf(message)) || !sizes.has(stats.size)) continue;
    const hash = createHash("sha256");
    for await (const chunk of chunksOf(file, stats.size)) hash.update(chunk);
    const sha256 = hash.digest("base64");
    present.get(sha256)?.push(message.folder) ?? present.set(sha256, [message.folder]);
  }
  const moved = new Set<Staged>();
  for (const anywhere of [false, true]) {
    for (const message of staged.filter((each) => !moved.has(each))) {
      const folders = present.get(message.sha256) ?? [];
      const at = folders.findIndex((folder) => anywhere || folder === message.folder);
      if (at < 0) continue;
      folders.splice(at, 1);
      moved.add(message);
    }
  }
  return [...moved];
}

/** ".Work.Entw&APw-rfe" is "Work/Entwürfe" to doveadm. */
function imapNameOf({ name }: MailFolder): string {
  const decode = (_: string, base64: string): string =>
    base64 ? new TextDecoder("utf-16be").decode(Buffer.from(base64.replaceAll(",", "/"), "base64")) : "&";
  return name
    .slice(1)
    .replaceAll(".", "/")
    .replace(ESCAPED, (_, code) => String.fromCharCode(Number.parseInt(code, 16)))
    .replace(/&([^-]*)-/g, decode);
}

async function addToMailbox(
  host: Host,
  email: string,
  folders: MailFolder[],
  source?: string,
): Promise<void> {
  await checkDovecot(host).catch(dovecotIsAway);
  const ask = (command: string[], args: string[]): Promise<string> =>
    doveadm(host, [...command, "-u", email, "--", ...args], { timeout: 0 }).catch((error) => {
      if (/quota exceeded/i.test(messageOf(error)))
        throw new ApiError("PLAN_LIMIT_REACHED", "The mailbox's quota has no room for them");
      throw error;
    });
  for (const subscribed of [true, false]) {
    const names = folders.filter((folder) => folder.subscribed === subscribed).map(imapNameOf);
    while (names.length > 0)
      await ask(["mailbox", "create", ...(subscribed ? ["-s"] : [])], names.splice(0, FOLDERS_AT_ONCE));
  }
  // With links, Dovecot would keep the messages that it finds to be over the quota.
  if (source) await ask(["-o", "maildir_copy_with_hardlinks=no", "import"], [`maildir:${source}`, "", "all"]);
}

export async function mergeMail(
  host: Host,
  { id, email }: { id: string; email: string },
  tar: Bytes,
): Promise<void> {
  const path = join(mailPlaces(host).store, id);

  async function merge(maildir: Folder, top: Folder): Promise<void> {
    const stage = await openStage(top);
    const [keys, matched] = [new Set((await listMessages(maildir)).map(keyOf)), new Set<string>()];
    const { staged, folders } = await stageMail(stage, readTar(tar), (message) => {
      const isPresent = keys.has(keyOf(message));
      if (isPresent) matched.add(keyOf(message));
      return isPresent;
    });
    const moved = staged.length > 0 ? await findMoved(maildir, staged, matched) : [];
    for (const message of moved) await stage.remove(message);
    const known = new Set((await foldersOf(maildir)).map(({ name }) => name));
    const missing = folders.filter(({ name }) => !known.has(name));
    const source = staged.length > moved.length ? join(path, STAGE) : undefined;
    if (source || missing.length > 0) await addToMailbox(host, email, missing, source);
  }

  await makeMailFolder(path);
  await inFolder(path, async (home) => {
    await removeTree(home.at(STAGE));
    try {
      for (const name of [MAILDIR, STAGE]) await makeMailFolder(home.at(name));
      await inFolder(home.at(MAILDIR), (maildir) => inFolder(home.at(STAGE), (top) => merge(maildir, top)));
    } finally {
      await removeTree(home.at(STAGE));
    }
  });
}
