import type { GetMailQueueStatsResponse } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import { defineCall } from "../wire/calls.js";
import type { Bytes } from "../wire/frames.js";
import {
  domainName,
  integer,
  listOf,
  optional,
  record,
  satisfying,
  text,
  uuid,
  type ValueOf,
} from "../wire/shapes.js";

export interface Usage {
  readonly id: string;
  readonly bytes: number;
  readonly messages: number;
}

export const dovecotIsAway = (): Promise<never> =>
  Promise.reject(new ApiError("UNAVAILABLE", "Dovecot does not answer"));

/** Fails unless Dovecot can look a mailbox up. */
export const CHECK_DOVECOT = defineCall()("mail.check", record({}));
/** Ends these logins' IMAP sessions. */
export const END_SESSIONS = defineCall()("mail.kick", listOf(text("an address", /.{1,320}/)));
/** Erases the mail of the mailboxes with these ids. */
export const ERASE_MAILBOXES = defineCall()("mail.erase", listOf(uuid));
/** What Dovecot last wrote down, for each mailbox that it has. */
export const READ_USAGE = defineCall<Usage[]>()("mail.usage", record({}));
export const COUNT_QUEUE = defineCall<GetMailQueueStatsResponse>()("mail.queue", record({}));

/** Those of the mailboxes with these ids that have a folder in the store. */
export const LIST_STORED = defineCall<string[]>()("mail.stored", listOf(uuid));
/** Replies with a mailbox's messages and its list of folders, as tar entries. */
export const PACK_MAIL = defineCall<Bytes>()("mail.pack", record({ id: uuid }));
/** Takes such entries, and adds those that the mailbox lacks. To doveadm, * and ? would name many mailboxes. */
export const MERGE_MAIL = defineCall()(
  "mail.merge",
  record({ id: uuid, email: text("an address", /[^*?\s]{1,320}/) }),
);

const pem = satisfying<string>(
  "PEM text",
  (value) => typeof value === "string" && /^-[\w\s+/=-]+$/.test(value),
);

const senders = record({
  hourlyLimit: integer(0, 2 ** 31 - 1),
  domains: listOf(record({ name: domainName, accountId: uuid, key: optional(record({ id: uuid, pem })) })),
});
const anyText = satisfying<string>("text", (value) => typeof value === "string");
const reply = record({
  mailboxId: uuid,
  email: text("an address", /\S{1,320}/),
  subject: text("a line", /[\s\S]+/),
  message: anyText,
});
const certificate = record({ names: listOf(domainName), chain: pem, key: pem });

export type Senders = ValueOf<typeof senders>;
export type Reply = ValueOf<typeof reply>;
export type MailCertificate = ValueOf<typeof certificate>;

/** Tells OpenDKIM whose each domain is, and fails unless it runs. */
export const SYNC_SIGNER = defineCall()("mail.signer", senders);
/** Has these mailboxes answer, and no others. */
export const SYNC_REPLIES = defineCall()("mail.replies", listOf(reply));
/** Presents these to the clients that ask for their names, and no others. */
export const SYNC_CERTIFICATES = defineCall()("mail.certificates", listOf(certificate));
