import type { Job } from "./contract.js";

type Notice = NonNullable<Job["notice"]>;

/** At the job's own domain, which the account may send from and whose key signs it. */
export const senderOf = ({ domain }: Notice): string => `cron@${domain}`;

/** RFC 2047's words, so that no text can be more than text. Ten characters always fit in one. */
const encoded = (text: string): string =>
  (text.match(/.{1,10}/gsu) ?? [])
    .map((part) => `=?UTF-8?B?${Buffer.from(part).toString("base64")}?=`)
    .join("\n ");

/** The headers of the mail about a failed run. */
export const headersOf = (notice: Notice): string => `From: Cron <${senderOf(notice)}>
To: <${notice.to}>
Subject: Cron job failed:
 ${encoded(`${notice.name} (${notice.domain})`)}
Auto-Submitted: auto-generated
MIME-Version: 1.0
Content-Type: text/plain; charset=UTF-8
Content-Transfer-Encoding: base64`;
