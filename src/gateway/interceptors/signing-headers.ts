import { ApiError } from "../../contract/api-error.js";
import { API_KEY } from "../../signing/credentials.js";
import { NONCE, SIGNATURE, TIMESTAMP } from "../../signing/signature.js";
import { SECOND } from "../../support/time.js";
import { type Call, headerOf } from "./call.js";

export const MAX_AGE_SECONDS = 300;
const MAX_LEAD_SECONDS = 60;

export interface SigningHeaders {
  readonly apiKey: string;
  readonly timestamp: string;
  readonly signature: Buffer;
  readonly nonce: string | undefined;
}

/** No explanation quotes the value, which may be a secret in the wrong header. */
function explain(header: string, value: string, expected: string, ...mistakes: [RegExp, string][]): string {
  if (value.includes(",")) return `${header} must be sent once`;
  const mistake = mistakes.find(([shape]) => shape.test(value))?.[1];
  return mistake ? `${header} ${mistake}; it must be ${expected}` : `${header} must be ${expected}`;
}

/** Check 1: the headers are present, once each, and well formed. */
export function readSigningHeaders(call: Pick<Call, "headers">): SigningHeaders {
  const apiKey = headerOf(call, "x-api-key");
  const timestamp = headerOf(call, "x-timestamp");
  const signature = headerOf(call, "x-signature");
  const nonce = headerOf(call, "x-nonce");
  if (!apiKey) throw new ApiError("MISSING_API_KEY", "Send the key in the X-API-Key header");
  if (!timestamp)
    throw new ApiError("MISSING_TIMESTAMP", "Send the Unix time, in seconds, in the X-Timestamp header");
  if (!signature)
    throw new ApiError("MISSING_SIGNATURE", "Send the request's HMAC-SHA256 in the X-Signature header");

  if (!API_KEY.test(apiKey)) {
    const expected = "pk_live_ or pk_test_ and 32 letters or digits";
    const details = explain("X-API-Key", apiKey, expected, [
      /^sk_/,
      "holds a secret, which must never be sent",
    ]);
    throw new ApiError("INVALID_KEY_FORMAT", details);
  }
  if (!TIMESTAMP.test(timestamp)) {
    const expected = "Unix seconds, exactly ten digits";
    const details = explain("X-Timestamp", timestamp, expected, [/^\d{13}$/, "is in milliseconds"]);
    throw new ApiError("INVALID_TIMESTAMP", details);
  }
  if (!SIGNATURE.test(signature)) {
    const details = explain(
      "X-Signature",
      signature,
      "64 hex digits",
      [/^[\w+/-]{43}=?$/, "is base64"],
      [/\(stdin\)|\*stdin/, "includes openssl's label"],
    );
    throw new ApiError("INVALID_SIGNATURE", details);
  }
  if (nonce !== undefined && !NONCE.test(nonce)) {
    throw new ApiError("INVALID_SIGNATURE", explain("X-Nonce", nonce, "16 to 64 of A-Z, a-z, 0-9, _ and -"));
  }
  return { apiKey, timestamp, signature: Buffer.from(signature, "hex"), nonce };
}

/** Check 2: the timestamp is near the server's clock. */
export function checkTimeWindow(timestamp: string, now: number): void {
  const serverSeconds = Math.floor(now / SECOND);
  const age = serverSeconds - Number(timestamp);
  if (age <= MAX_AGE_SECONDS && -age <= MAX_LEAD_SECONDS) return;
  const serverTime = `The server's time is ${serverSeconds} (${new Date(serverSeconds * SECOND).toISOString()})`;
  throw age > 0
    ? new ApiError(
        "TIMESTAMP_EXPIRED",
        `X-Timestamp is ${age} s old; ${MAX_AGE_SECONDS} s is the most. ${serverTime}`,
      )
    : new ApiError(
        "INVALID_TIMESTAMP",
        `X-Timestamp is ${-age} s ahead; ${MAX_LEAD_SECONDS} s is the most. ${serverTime}`,
      );
}
