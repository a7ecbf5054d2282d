// Renewal information, by RFC 9773.
import "reflect-metadata";
import { createHash, X509Certificate } from "node:crypto";
import * as x509 from "@peculiar/x509";
import { DAY, HOUR, MINUTE } from "../../support/time.js";
import type { Directory } from "./acme-account.js";
import { RateLimited, Refusal } from "./acme-problem.js";
import { accepted, type Transport } from "./acme-transport.js";

export interface Advice {
  /** When to renew, if the authority has said. */
  readonly renewAt?: number;
  readonly askAgainIn: number;
}

const NO_ADVICE: Advice = { askAgainIn: 6 * HOUR };

/** The issuer's key identifier and the serial number, or nothing where the authority has no use for them. */
export function certificateId({ renewalInfo }: Directory, chain: string): string | undefined {
  if (!renewalInfo) return undefined;
  const { raw, serialNumber } = new X509Certificate(chain);
  const keyId = new x509.X509Certificate(raw).getExtension(x509.AuthorityKeyIdentifierExtension)?.keyId;
  // As DER has it: a zero byte keeps a high first bit from reading as a sign.
  const serial = serialNumber.replace(/^[89a-f]/i, "00$&");
  return keyId && [keyId, serial].map((hex) => Buffer.from(hex, "hex").toString("base64url")).join(".");
}

export async function askAdvice({ send }: Transport, directory: Directory, chain: string): Promise<Advice> {
  const id = certificateId(directory, chain);
  if (!id) return NO_ADVICE;
  const reply = await send("GET", `${directory.renewalInfo?.replace(/\/$/, "")}/${id}`);
  try {
    const { data, wait } = accepted(reply);
    const window = Object(Object(data).suggestedWindow);
    const [start, end] = [Date.parse(window.start), Date.parse(window.end)];
    if (!(start < end)) return NO_ADVICE;
    // Spread evenly over certificates. A new draw at each asking would favour the window's start.
    const share = createHash("sha256").update(id).digest().readUInt32BE() / 2 ** 32;
    const askAgainIn = Math.min(Math.max(wait ?? NO_ADVICE.askAgainIn, MINUTE), DAY);
    return { renewAt: Math.floor(start + (end - start) * share), askAgainIn };
  } catch (error) {
    if (error instanceof RateLimited) throw error;
    return error instanceof Refusal ? NO_ADVICE : { askAgainIn: HOUR };
  }
}
