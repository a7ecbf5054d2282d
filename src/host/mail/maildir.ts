// Reads a mailbox beside Dovecot, which renames a message's file whenever its flags or its folder change.
// Root does so in the mail user's folders, and therefore follows no link.
import type { Stats } from "node:fs";
import { type FileHandle, readdir } from "node:fs/promises";
import { ApiError, quote } from "../../contract/api-error.js";
import { type Folder, ignoring, openFile, openFolder, statOf } from "../../homes/disk/folder.js";
import { fromRaw, type RawPath, rawBytes, toRaw } from "../../homes/tar/entry.js";
import { isMailFolder } from "../../resources/email/mail-server.js";

export const MAILDIR = "Maildir";
const MAX_ROUNDS = 20;

export interface MailFolder {
  readonly name: RawPath;
  /** What the letters a to z stand for among its messages' flags. */
  readonly keywords: readonly (string | null)[];
  readonly subscribed: boolean;
}

export interface Message {
  readonly folder: RawPath;
  readonly state: "new" | "cur";
  readonly name: RawPath;
}

/** What stays of a message's name when its flags change. */
export const baseOf = ({ name }: Pick<Message, "name">): RawPath => name.split(":", 1)[0] as RawPath;
export const keyOf = (message: Omit<Message, "state">): string => `${message.folder}/${baseOf(message)}`;

/** Undefined if something on the way has gone. */
async function within<Result>(
  top: Folder,
  [name, ...deeper]: readonly RawPath[],
  work: (folder: Folder) => Promise<Result>,
): Promise<Result | undefined> {
  if (name === undefined) return work(top).catch(ignoring("ENOENT"));
  if (name === "") return within(top, deeper, work);
  const folder = await openFolder(top.at(rawBytes(name))).catch(ignoring("ENOENT"));
  return folder && within(folder, deeper, work).finally(folder.close);
}

async function linesOf(maildir: Folder, folder: RawPath, name: string): Promise<RawPath[]> {
  const [file] = (await within(maildir, [folder], (open) => openFile(open.at(name)))) ?? [];
  return (await file?.readFile("latin1").finally(() => file.close()))?.split("\n") ?? [];
}

async function folderNames(maildir: Folder): Promise<RawPath[]> {
  const names = [""];
  // Dovecot gives two dots to a folder that it is deleting.
  for (const name of (await maildir.names()).map(toRaw).filter((each) => /^\.[^.]/.test(each))) {
    const stats = await statOf(maildir.at(rawBytes(name)));
    if (!stats || stats.isFile()) continue;
    if (!stats.isDirectory() || !isMailFolder(name))
      throw new ApiError("CONFLICT", `${quote(fromRaw(name))} is not a folder as Dovecot makes them`);
    names.push(name);
  }
  return names;
}

export async function foldersOf(maildir: Folder): Promise<MailFolder[]> {
  const subscriptions = (await linesOf(maildir, "", "subscriptions")).map((line) =>
    line.replaceAll("\t", "."),
  );
  const folders: MailFolder[] = [];
  for (const name of await folderNames(maildir)) {
    const keywords: string[] = [];
    for (const line of await linesOf(maildir, name, "dovecot-keywords")) {
      const [, number, keyword] = /^(\d\d?) (.+)$/.exec(line) ?? [];
      if (keyword) keywords[Number(number)] = keyword;
    }
    folders.push({ name, keywords, subscribed: subscriptions.includes(name.slice(1) || "INBOX") });
  }
  return folders;
}

export async function listMessages(maildir: Folder): Promise<Message[]> {
  const messages: Message[] = [];
  for (const folder of await folderNames(maildir)) {
    // In the order in which a message passes through them.
    for (const state of ["new", "cur"] as const) {
      const names = await within(maildir, [folder, state], (open) => readdir(open.at("."), "latin1"));
      for (const name of names?.sort() ?? [])
        if (!name.startsWith(".")) messages.push({ folder, state, name });
    }
  }
  return messages;
}

/** Each message once, open until the next is asked for. It looks again until it finds that none has moved. */
export async function* readMessages(
  maildir: Folder,
  onListed?: () => Promise<void>,
): AsyncGenerator<Message & { file: FileHandle; stats: Stats }> {
  const [keys, bases] = [new Set<string>(), new Set<string>()];
  const linksRead = new Map<string, number>();
  for (let round = 0; round < MAX_ROUNDS; round++) {
    // A copy and a move both keep the base. What turns up only now under a known one has been moved.
    const unread = (await listMessages(maildir)).filter((message) => !bases.has(baseOf(message)));
    await onListed?.();
    let hasMoved = false;
    for (const message of unread) {
      if (keys.has(keyOf(message))) continue;
      const { folder, state, name } = message;
      const [file, stats] =
        (await within(maildir, [folder, state], (open) => openFile(open.at(rawBytes(name))))) ?? [];
      hasMoved ||= !file;
      if (!file || !stats) continue;
      keys.add(keyOf(message));
      bases.add(baseOf(message));
      // A copy is one more link to its file. With no link to spare, it was listed in two places as it moved.
      const identity = `${stats.ino} ${baseOf(message)}`;
      const read = linksRead.get(identity) ?? 0;
      linksRead.set(identity, read + 1);
      try {
        if (read < Math.max(stats.nlink, 1)) yield { ...message, file, stats };
      } finally {
        await file.close();
      }
    }
    // The first listing can miss a message that moves from a later folder to an earlier one.
    if (round > 0 && !hasMoved) return;
  }
  throw new ApiError("CONFLICT", "Its messages keep moving while they are read; try again");
}
