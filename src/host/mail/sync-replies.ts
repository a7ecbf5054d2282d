import type { Host } from "../machine/layout.js";
import type { Reply } from "./contract.js";
import { mirror } from "./mirror.js";
import { mailPlaces } from "./places.js";

const quoted = (text: string): string => `"${text.replace(/["\\]/g, "\\$&")}"`;

/**
 * Sieve's vacation answers no list, bounce or automatic mail, and marks its own as automatic. The text is in
 * base64 because Postfix would break a long line after it has been signed.
 */
function scriptOf({ email, subject, message }: Reply): string {
  const body = Buffer.from(message.replace(/\r\n?|\n/g, "\r\n"))
    .toString("base64")
    .replace(/.{76}/g, "$&\n");
  const part = `Content-Type: text/plain; charset=utf-8\nContent-Transfer-Encoding: base64\n\n${body}\n`;
  return `require "vacation";\nvacation :days 1 :from ${quoted(email)} :subject ${quoted(subject)} :mime ${quoted(part)};\n`;
}

export async function syncReplies(host: Host, replies: readonly Reply[]): Promise<void> {
  await mirror(
    mailPlaces(host).replies,
    new Map(replies.map((reply) => [`${reply.mailboxId}.sieve`, scriptOf(reply)])),
  );
}
