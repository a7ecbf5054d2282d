import { join } from "node:path";
import { ApiError } from "../../contract/api-error.js";
import { chunksOf } from "../../core/file-chunks.js";
import { type Folder, ignoring, openFolder } from "../../homes/disk/folder.js";
import type { Entry } from "../../homes/tar/entry.js";
import { writeTar } from "../../homes/tar/write-tar.js";
import { FOLDER_LIST } from "../../resources/email/mail-server.js";
import { codeOf } from "../../support/errors.js";
import type { Bytes } from "../wire/frames.js";
import { foldersOf, MAILDIR, type MailFolder, readMessages } from "./maildir.js";

const FILE = { type: "file", mode: 0o600 } as const;

/** Dovecot's own files stay behind. What they say of keywords and subscriptions goes into the list of folders. */
async function* entriesOf(maildir: Folder | undefined): AsyncGenerator<Entry> {
  const folders = new Map<string, MailFolder>();
  if (maildir) {
    const noteFolders = async (): Promise<void> => {
      for (const folder of await foldersOf(maildir)) folders.set(folder.name, folder);
    };
    for await (const { folder, state, name, file, stats } of readMessages(maildir, noteFolders)) {
      const { size, mtimeMs } = stats;
      const path = `${folder && `${folder}/`}${state}/${name}`;
      yield { ...FILE, path, modified: Math.floor(mtimeMs) * 1000, size, content: chunksOf(file, size) };
    }
  }
  const list = Buffer.from(`${JSON.stringify([...folders.values()])}\n`);
  yield { ...FILE, path: FOLDER_LIST, modified: Date.now() * 1000, size: list.length, content: [list] };
}

export async function* packMail(store: string, id: string): Bytes {
  let [home, maildir]: (Folder | undefined)[] = [];
  try {
    home = await openFolder(join(store, id)).catch(ignoring("ENOENT"));
    maildir = home && (await openFolder(home.at(MAILDIR)).catch(ignoring("ENOENT")));
    yield* writeTar(entriesOf(maildir));
  } catch (error) {
    if (!["ELOOP", "ENOTDIR"].includes(codeOf(error) ?? "")) throw error;
    throw new ApiError("CONFLICT", "It has a link or a file where Dovecot makes none");
  } finally {
    await Promise.all([home?.close(), maildir?.close()]);
  }
}
