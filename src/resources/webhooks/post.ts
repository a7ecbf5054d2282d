import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import type { LookupFunction } from "node:net";
import type { Range } from "../../support/addresses.js";
import { messageOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import { VERSION } from "../../support/version.js";
import { guardLookup, literalRefusal } from "./targets.js";

const KEPT_BYTES = 1024;

export interface PostParts {
  readonly lookup: LookupFunction;
  readonly settings: { readonly webhookAllowedNetworks: readonly Range[]; readonly webhookTimeout: number };
}

export interface Post {
  readonly url: URL;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
}

export interface Outcome {
  /** Null when no answer came. */
  readonly status: number | null;
  readonly body: string;
  /** Empty for a 2xx. */
  readonly error: string;
  readonly retryAfter?: string | undefined;
}

/** PostgreSQL's text cannot hold NUL. */
const storable = (text: string): string => text.replaceAll("\0", "\ufffd");

/** The status has decided the outcome already, so a body that is endless or cut short changes nothing. */
async function readStart(response: IncomingMessage): Promise<string> {
  let start = Buffer.alloc(0);
  try {
    for await (const chunk of response) {
      start = Buffer.concat([start, chunk]);
      if (start.length >= KEPT_BYTES) break;
    }
  } catch {}
  return storable(start.toString("utf8", 0, KEPT_BYTES));
}

function faultOf(status: number): string {
  if (status >= 200 && status < 300) return "";
  const note = status >= 300 && status < 400 ? ", and redirects are not followed" : "";
  return `The receiver answered ${status}${note}`;
}

function send(
  { lookup, settings }: PostParts,
  { url, headers, body }: Post,
  signal: AbortSignal,
): Promise<IncomingMessage> {
  const allowed = settings.webhookAllowedNetworks;
  const problem = literalRefusal(url, allowed);
  if (problem) throw new Error(`The URL ${problem}`);
  const options = {
    method: "POST",
    headers: { ...headers, "content-type": "application/json", "user-agent": `Panelgate/${VERSION}` },
    // A connection of its own: a pooled one, or a proxy, would get round the check of the address.
    agent: false,
    lookup: guardLookup(lookup, allowed),
    signal,
  };
  return new Promise((resolve, reject) => {
    (url.protocol === "https:" ? https : http)
      .request(url, options, resolve)
      .on("error", reject)
      .on("close", () => reject(new Error("The receiver closed the connection without an answer")))
      .end(body);
  });
}

/** Makes one attempt, under one deadline. Throws only when `stopping` cuts it short. */
export async function post(parts: PostParts, message: Post, stopping: AbortSignal): Promise<Outcome> {
  stopping.throwIfAborted();
  const seconds = parts.settings.webhookTimeout;
  // Not AbortSignal.any, which on Node 20 leaves a trace of each attempt on the long-lived signal.
  const attempt = new AbortController();
  const abort = (): void => attempt.abort();
  const timer = setTimeout(abort, seconds * SECOND);
  stopping.addEventListener("abort", abort);
  try {
    const response = await send(parts, message, attempt.signal);
    const status = response.statusCode ?? 0;
    const retryAfter = response.headers["retry-after"];
    return { status, body: await readStart(response), error: faultOf(status), retryAfter };
  } catch (error) {
    stopping.throwIfAborted();
    const cause = attempt.signal.aborted ? `No answer within ${seconds} s` : messageOf(error);
    return { status: null, body: "", error: storable(cause.slice(0, KEPT_BYTES)) };
  } finally {
    clearTimeout(timer);
    stopping.removeEventListener("abort", abort);
  }
}
