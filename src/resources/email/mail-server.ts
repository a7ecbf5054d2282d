import type { GetMailQueueStatsResponse } from "../../../gen/records.js";
import type { RawPath } from "../../homes/tar/entry.js";

export interface MailSettings {
  readonly backEnds: readonly string[];
}

/** What the API and backups need of the daemons that hold the mail. */
export interface MailServer {
  countQueue(): Promise<GetMailQueueStatsResponse>;
  /** Those of these mailboxes for which anything is stored. */
  listHeld(ids: readonly string[]): Promise<string[]>;
  /** Tar entries: each message, and then `FOLDER_LIST`. */
  pack(id: string): AsyncIterable<Buffer>;
  /** Takes what `pack` made, here or anywhere. It adds what the mailbox lacks, and changes nothing that it has. */
  merge(mailbox: { readonly id: string; readonly email: string }, tar: AsyncIterable<Buffer>): Promise<void>;
}

export const DKIM_SELECTOR = "default";

export const FOLDER_LIST = "folders.json";

/**
 * On disk a dot parts folders, so one within a name is this and "2e". A printable character would change the
 * meaning of names that already have it, and modified UTF-7 never leaves this one bare.
 */
export const FOLDER_ESCAPE = "\x7f";

/** As Maildir++ has it: ".Work.2026", in IMAP's modified UTF-7. The inbox is "". */
export const isMailFolder = (name: RawPath): boolean => /^(\.(?!\.)[ -.0-\xff]{1,254})?$/.test(name);

/** Undefined for a path that is not a message's. */
export function messageAt(path: RawPath): { folder: RawPath; name: RawPath } | undefined {
  const [, folder = "", name] = /^(?:([^/]+)\/)?(?:cur|new)\/([^./][^/]*)$/.exec(path) ?? [];
  return name !== undefined && isMailFolder(folder) ? { folder, name } : undefined;
}
