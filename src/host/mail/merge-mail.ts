// What a mailbox lacks is staged beside it, and Dovecot imports that: under its own locks, within the quota,
// and with the mailbox's own letters for keywords.
import { createHash } from "node:crypto";
import { join } from "node:path";
import { chunksOf } from "../../core/file-chunks.js";
import { type Folder, inFolder } from "../../homes/disk/folder.js";
import { removeTree } from "../../homes/disk/tree.js";
import type { RawPath } from "../../homes/tar/entry.js";
import { readTar } from "../../homes/tar/read-tar.js";
import type { Host } from "../machine/layout.js";
import type { Bytes } from "../wire/frames.js";
import { imapNameOf } from "./folder-names.js";
import { importMail } from "./import-mail.js";
import { foldersOf, keyOf, listMessages, MAILDIR, readMessages } from "./maildir.js";
import { mailPlaces } from "./places.js";
import { makeMailFolder, openStage, type Staged, stageMail } from "./stage-mail.js";

const STAGE = "restoring";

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
    const known = new Set((await foldersOf(maildir)).map(({ name }) => imapNameOf(name)));
    const missing = folders.filter(({ name }) => !known.has(imapNameOf(name)));
    const source = staged.length > moved.length ? { path: join(path, STAGE), top } : undefined;
    if (source || missing.length > 0) await importMail(host, email, missing, source);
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
