import { readdir, rename } from "node:fs/promises";
import { join } from "node:path";
import { ignoring, inFolder } from "../../homes/disk/folder.js";
import { type RawPath, rawBytes, toRaw } from "../../homes/tar/entry.js";
import { FOLDER_ESCAPE } from "../../resources/email/mail-server.js";
import { MAILDIR } from "./maildir.js";

const ESCAPED = new RegExp(`${FOLDER_ESCAPE}(2e|7e)`, "g");

/** ".Work.Entw&APw-rfe" is "Work/Entwürfe" to doveadm. */
export function imapNameOf(name: RawPath): string {
  const decode = (_: string, base64: string): string =>
    base64 ? new TextDecoder("utf-16be").decode(Buffer.from(base64.replaceAll(",", "/"), "base64")) : "&";
  return name
    .slice(1)
    .replaceAll(".", "/")
    .replace(ESCAPED, (_, code) => String.fromCharCode(Number.parseInt(code, 16)))
    .replace(/&([^-]*)-/g, decode);
}

/** A Dovecot that escapes dots also escapes a ~ at the start of a name, and finds no folder that has it bare. */
const withTildesEscaped = (name: RawPath): RawPath => name.replaceAll(".~", `.${FOLDER_ESCAPE}7e`);

export const needsEscape = (name: RawPath): boolean => withTildesEscaped(name).includes(FOLDER_ESCAPE);

/** Renames the folders that were made before names were escaped. */
export async function escapeOldFolders(store: string): Promise<void> {
  for (const id of await readdir(store)) {
    await inFolder(join(store, id), (home) =>
      inFolder(home.at(MAILDIR), async (maildir) => {
        for (const name of (await maildir.names()).map(toRaw).filter((each) => each.includes(".~")))
          await rename(maildir.at(rawBytes(name)), maildir.at(rawBytes(withTildesEscaped(name)))).catch(
            ignoring("ENOTEMPTY", "ENAMETOOLONG"),
          );
      }),
    ).catch(ignoring("ENOENT", "ENOTDIR", "ELOOP"));
  }
}
