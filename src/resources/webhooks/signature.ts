import { createHmac, randomBytes } from "node:crypto";
import { SECOND } from "../../support/time.js";

const PREFIX = "whsec_";

export const generateWebhookSecret = (): string => PREFIX + randomBytes(32).toString("base64");

/** The three headers of Standard Webhooks, with a signature by each secret. */
export function signatureHeaders(
  secrets: readonly string[],
  id: string,
  now: number,
  body: string,
): Record<string, string> {
  const timestamp = String(Math.floor(now / SECOND));
  const signatures = secrets.map((secret) => {
    const key = Buffer.from(secret.slice(PREFIX.length), "base64");
    return `v1,${createHmac("sha256", key).update(`${id}.${timestamp}.${body}`).digest("base64")}`;
  });
  return { "webhook-id": id, "webhook-timestamp": timestamp, "webhook-signature": signatures.join(" ") };
}
