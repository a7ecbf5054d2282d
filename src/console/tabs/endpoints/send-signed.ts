import { BASE_URL } from "../../base/api.js";

export interface Trial {
  readonly signedText: string | undefined;
  readonly status: number;
  readonly elapsedMs: number;
  readonly reply: string;
}

const MAX_SHOWN = 100_000;

const utf8 = (text: string): Uint8Array<ArrayBuffer> => new TextEncoder().encode(text);
const hex = (bytes: ArrayBuffer): string =>
  Array.from(new Uint8Array(bytes), (byte) => byte.toString(16).padStart(2, "0")).join("");

async function hmac(secret: string, text: string): Promise<string> {
  const key = await crypto.subtle.importKey("raw", utf8(secret), { name: "HMAC", hash: "SHA-256" }, false, [
    "sign",
  ]);
  return hex(await crypto.subtle.sign("HMAC", key, utf8(text)));
}

async function readable(response: Response): Promise<string> {
  const text = await response.text();
  const isJson = response.headers.get("content-type")?.startsWith("application/json");
  const whole = isJson ? JSON.stringify(JSON.parse(text), null, 2) : text;
  return whole.length > MAX_SHOWN
    ? `${whole.slice(0, MAX_SHOWN)}\n… and ${whole.length - MAX_SHOWN} more characters`
    : whole;
}

/** Sends a request as a program would: strictly signed if there is a key, and without the console's cookie. */
export async function sendSigned(
  { method, target, body }: { method: string; target: string; body: string | FormData | undefined },
  credentials: { apiKey: string; apiSecret: string } | undefined,
): Promise<Trial> {
  // The browser settles the target's encoding and a form's boundary here, so what is signed is what is sent.
  const request = new Request(BASE_URL + target, { method, body, credentials: "omit", cache: "no-store" });
  if (typeof body === "string") request.headers.set("content-type", "application/json");

  let signedText: string | undefined;
  if (credentials) {
    const [timestamp, nonce] = [String(Math.floor(Date.now() / 1000)), crypto.randomUUID()];
    const bodyHash = hex(await crypto.subtle.digest("SHA-256", await request.clone().arrayBuffer()));
    signedText = ["v2", method, request.url.slice(BASE_URL.length), timestamp, nonce, bodyHash].join("\n");
    request.headers.set("x-api-key", credentials.apiKey);
    request.headers.set("x-timestamp", timestamp);
    request.headers.set("x-nonce", nonce);
    request.headers.set("x-signature", await hmac(credentials.apiSecret, signedText));
  }

  const started = performance.now();
  const response = await fetch(request);
  return {
    signedText,
    status: response.status,
    elapsedMs: performance.now() - started,
    reply: await readable(response),
  };
}
