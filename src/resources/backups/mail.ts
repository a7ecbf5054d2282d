// The section "mail" of a part: a folder for each mailbox, named by its address.
import { ApiError } from "../../contract/api-error.js";
import type { Entry } from "../../homes/tar/entry.js";
import { readTar } from "../../homes/tar/read-tar.js";
import { writeTar } from "../../homes/tar/write-tar.js";
import type { MailServer } from "../email/mail-server.js";
import { type Count, inflatePart } from "./archive-file.js";
import type { OpenPart } from "./dumps.js";
import { readSection } from "./part-format.js";
import type { SavedRecords } from "./save-records.js";
import { causeOf, type Task } from "./task.js";

export interface Mailbox {
  readonly id: string;
  readonly email: string;
}

/** Those of a domain's mailboxes for which mail is stored, even if the back end has since been switched off. */
export async function findStoredMail(
  { mailServer, backup }: Task,
  { tables }: SavedRecords,
): Promise<Mailbox[]> {
  const rows = (tables.email_accounts ?? []) as unknown as readonly Mailbox[];
  if (!mailServer || backup.environment !== "live" || rows.length === 0) return [];
  const held = new Set(await mailServer.listHeld(rows.map(({ id }) => id)));
  return rows.filter(({ id }) => held.has(id));
}

export async function* mailEntries({ mailServer }: Task, stored: readonly Mailbox[]): AsyncGenerator<Entry> {
  for (const { id, email } of stored) {
    try {
      for await (const entry of readTar((mailServer as MailServer).pack(id)))
        yield { ...entry, path: `${email}/${entry.path}` };
    } catch (error) {
      throw error instanceof ApiError ? new ApiError(error.reason, `${email}: ${error.details}`) : error;
    }
  }
}

/**
 * Merges a part's mail into these mailboxes, in one reading, and says how that went for each. One that fails
 * does not stop the others.
 */
export async function* mergeMail(
  task: Task,
  part: OpenPart,
  mailboxes: readonly Mailbox[],
  count: Count,
): AsyncGenerator<{ mailbox: Mailbox; failure?: string }> {
  const { mailServer, settings, backup, signal } = task;
  if (!mailServer || backup.environment !== "live" || !settings.backEnds.includes("mail")) {
    for (const mailbox of mailboxes) yield { mailbox, failure: "The back end mail is off" };
    return;
  }
  const awaited = new Map(mailboxes.map((mailbox) => [mailbox.email, mailbox]));
  const entries = readSection(
    inflatePart(task.path, part, () => count(0)),
    "mail",
  );
  let next: Entry | undefined;
  const advance = async (): Promise<void> => {
    next = (await entries.next()).value;
  };
  async function* entriesOf(email: string): AsyncGenerator<Entry> {
    for (; next?.path.startsWith(`${email}/`); await advance())
      yield { ...next, path: next.path.slice(email.length + 1) };
  }

  try {
    for (await advance(); next; ) {
      const mailbox = awaited.get((next as Entry).path.split("/")[0] as string);
      if (!mailbox) {
        await advance();
        continue;
      }
      awaited.delete(mailbox.email);
      const tar = writeTar(entriesOf(mailbox.email));
      const failure = await mailServer.merge(mailbox, tar).then(
        () => undefined,
        (error) => (signal.aborted ? Promise.reject(error) : causeOf(task, error).details),
      );
      // After a refusal, the upload may still be reading.
      await tar.return(undefined);
      yield failure === undefined ? { mailbox } : { mailbox, failure };
    }
  } finally {
    await entries.return(undefined);
  }
}
