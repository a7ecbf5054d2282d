// An archive may come from anywhere. Only its messages' bytes reach the disk as they are: their names, and
// the lists of keywords, are written here from values that have been checked.
import { createHash, randomUUID } from "node:crypto";
import { chown, type FileHandle, mkdir, unlink } from "node:fs/promises";
import { json } from "node:stream/consumers";
import { quote } from "../../contract/api-error.js";
import { MIB } from "../../contract/limits.js";
import { type Folder, inFolder, type Location, statOf } from "../../homes/disk/folder.js";
import { openBudget } from "../../homes/disk/quota.js";
import { withNewFile } from "../../homes/disk/staging.js";
import { type Entry, fromRaw, type RawPath, rawBytes } from "../../homes/tar/entry.js";
import { damaged } from "../../homes/tar/read-tar.js";
import { FOLDER_LIST, isMailFolder, messageAt } from "../../resources/email/mail-server.js";
import { messageOf } from "../../support/errors.js";
import { userNamed } from "../machine/passwd.js";
import { boolean, listOf, record, satisfying } from "../wire/shapes.js";
import type { MailFolder } from "./maildir.js";
import { MAIL_USER } from "./places.js";

const MAX_LIST_BYTES = 16 * MIB;
const KEYWORD_LETTERS = 26;
const LAST_SECOND = 2 ** 31 - 1;

const folderList = listOf(
  record({
    name: satisfying<string>("a folder's name", (name) => typeof name === "string" && isMailFolder(name)),
    keywords: listOf(
      satisfying<string | null>(
        "an IMAP keyword",
        (word) => word === null || (typeof word === "string" && /^(?!.*[(){%*"\\])[!-~]{1,255}$/.test(word)),
      ),
    ),
    subscribed: boolean,
  }),
);

export interface Staged {
  readonly folder: RawPath;
  readonly name: string;
  readonly size: number;
  readonly sha256: string;
}

/** A Maildir for Dovecot to import. */
export interface Stage {
  add(folder: RawPath, flags: string, entry: Entry): Promise<Staged>;
  remove(message: Staged): Promise<void>;
  describe(folder: MailFolder): Promise<void>;
}

/** Makes a folder of the mail user's, unless there is one. */
export async function makeMailFolder(location: Location): Promise<void> {
  if (await statOf(location)) return;
  const { uid, gid } = userNamed(MAIL_USER);
  await mkdir(location, 0o700);
  await inFolder(location, (folder) => chown(folder.at("."), uid, gid));
}

export async function openStage(top: Folder): Promise<Stage> {
  const { uid, gid } = userNamed(MAIL_USER);
  const charge = await openBudget(top, { bytes: null, inodes: null });
  const [made, run] = [new Set<RawPath>(), randomUUID()];
  let count = 0;

  async function enter(name: RawPath, work: (folder: Folder) => Promise<void>): Promise<void> {
    const location = top.at(rawBytes(name || "."));
    if (!made.has(name)) {
      await makeMailFolder(location);
      for (const state of ["cur", "new", "tmp"])
        await inFolder(location, (open) => makeMailFolder(open.at(state)));
      made.add(name);
    }
    await inFolder(location, work);
  }
  const inCur = (name: RawPath, work: (cur: Folder) => Promise<void>): Promise<void> =>
    enter(name, (folder) => inFolder(folder.at("cur"), work));
  const write = (location: Location, fill: (file: FileHandle) => Promise<void>): Promise<void> =>
    withNewFile(location, async (file) => {
      await Promise.all([file.chown(uid, gid), file.chmod(0o600)]);
      await fill(file);
    });

  await enter("", async () => {});
  return {
    async add(folder, flags, { size, modified, content }) {
      // Once here, and once more when Dovecot copies it.
      charge({ bytes: 2 * size });
      const received = Math.min(Math.max(Math.floor(modified / 1e6), 1), LAST_SECOND);
      // Dovecot believes a size that it finds in a name.
      const name = `${received}.M${count++}.${run},S=${size}:2,${flags}`;
      const hash = createHash("sha256");
      await inCur(folder, (cur) =>
        write(cur.at(name), async (file) => {
          for await (const chunk of content) {
            hash.update(chunk);
            await file.writeFile(chunk);
          }
          await file.utimes(received, received);
        }),
      );
      return { folder, name, size, sha256: hash.digest("base64") };
    },
    remove: ({ folder, name }) => inCur(folder, (cur) => unlink(cur.at(name))),
    async describe({ name, keywords }) {
      if (!made.has(name)) return;
      const lines = keywords.slice(0, KEYWORD_LETTERS).map((word, at) => (word ? `${at} ${word}\n` : ""));
      await enter(name, (folder) =>
        write(folder.at("dovecot-keywords"), (file) => file.writeFile(lines.join(""))),
      );
    },
  };
}

async function readFolderList({ size, content }: Entry): Promise<readonly MailFolder[]> {
  if (size > MAX_LIST_BYTES) throw damaged(`${FOLDER_LIST} is too long`);
  try {
    const folders = folderList(await json(content as AsyncIterable<Buffer>), FOLDER_LIST);
    return [...new Map(folders.map((folder) => [folder.name, folder])).values()];
  } catch (error) {
    throw damaged(error instanceof SyntaxError ? `${FOLDER_LIST} is not JSON` : messageOf(error));
  }
}

/** Stages the messages that are not `isPresent`. */
export async function stageMail(
  stage: Stage,
  entries: AsyncIterable<Entry>,
  isPresent: (message: { folder: RawPath; name: RawPath }) => boolean,
): Promise<{ staged: Staged[]; folders: readonly MailFolder[] }> {
  const staged: Staged[] = [];
  let folders: readonly MailFolder[] | undefined;
  for await (const entry of entries) {
    const message = messageAt(entry.path);
    if (entry.type !== "file" || !(message || entry.path === FOLDER_LIST))
      throw damaged(`${quote(fromRaw(entry.path))} is not a message`);
    if (!message) folders = await readFolderList(entry);
    else if (!isPresent(message)) {
      const flags = new Set(/:2,([A-Za-z]*)/.exec(message.name)?.[1]);
      staged.push(await stage.add(message.folder, [...flags].sort().join(""), entry));
    }
  }
  if (!folders) throw damaged(`a mailbox has no ${FOLDER_LIST}`);
  for (const folder of folders) await stage.describe(folder);
  return { staged, folders };
}
