import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { NO_BODY, signingHeaders } from "../signing/signature.js";
import { withoutPrefix } from "../signing/target.js";
import { codeOf, messageOf } from "../support/errors.js";
import { readTextFile } from "../support/private-file.js";
import { MINUTE, SECOND } from "../support/time.js";
import { CommandError, EXIT, exitCodeFor } from "./exit.js";
import { printable } from "./printable.js";
import type { Profile } from "./profile.js";

const MAX_RETRY_AFTER_SECONDS = 60;
const MAX_ATTEMPTS = 3;
export const CONNECT_TIMEOUT = 10 * SECOND;
const SILENCE_TIMEOUT = 10 * MINUTE;

/** A body that is too large to hold. */
export interface StreamedBody {
  readonly size: number;
  readonly sha256: string;
  chunks(): AsyncIterable<Uint8Array>;
}

export interface Request {
  readonly method: string;
  /** Percent-encoded, with its query. */
  readonly path: string;
  readonly body?: Uint8Array | StreamedBody | undefined;
  readonly headers?: Record<string, string>;
  readonly signed?: boolean;
}

export type Row = Record<string, unknown>;

/** REST's envelope, or a reply that has none. */
export interface Reply extends Row {
  readonly data?: unknown;
  readonly next_cursor?: string | null;
}

export function explain(error: unknown, url: string): CommandError {
  const code = codeOf(error) ?? "";
  const advice = /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/.test(code)
    ? "Set PANELGATE_CA_FILE to its certificate, which is tls.crt in its data folder, or unset it if an authority issued the certificate"
    : /CERT/.test(code)
      ? "Check PANELGATE_URL against the names and dates in its certificate"
      : "Check that it is running, and that PANELGATE_URL is right";
  const cause = code === "EPROTO" ? "it does not speak TLS" : messageOf(error).split(/[\n;]/)[0];
  return new CommandError(`Cannot reach the server at ${url}: ${cause}. ${advice}.`, EXIT.unavailable);
}

export async function pinnedSocket(url: URL, pin: string, protocols?: string[]): Promise<Socket> {
  const { connectPinned } = await import("./pinned-socket.js");
  return connectPinned(url, pin, { timeout: CONNECT_TIMEOUT, ALPNProtocols: protocols }).catch((error) => {
    throw error instanceof CommandError ? error : explain(error, url.origin);
  });
}

async function sendOnce(
  profile: Profile,
  { method, path, body, headers, signed = true }: Request,
): Promise<IncomingMessage> {
  const url = new URL(profile.url);
  const target = url.pathname.replace(/\/$/, "") + path;
  const isStreamed = body !== undefined && "chunks" in body;
  const signature =
    signed &&
    signingHeaders(await profile.credentials(), { method, path: withoutPrefix(path), body: body ?? NO_BODY });
  const length = body && {
    "content-length": isStreamed ? body.size : body.length,
    "content-type": "application/json",
  };
  const ca = profile.caFile && (await readTextFile(profile.caFile));

  const { request } = await (url.protocol === "https:" ? import("node:https") : import("node:http"));
  const socket = profile.pin && url.protocol === "https:" && (await pinnedSocket(url, profile.pin));
  const outgoing = request(url, {
    createConnection: socket ? () => socket : undefined,
    method,
    path: target,
    ca,
    headers: { ...length, ...headers, ...signature },
    timeout: CONNECT_TIMEOUT,
  });
  outgoing.on("timeout", () => outgoing.destroy(new Error("it did not answer in time")));
  outgoing.once("finish", () => outgoing.setTimeout(SILENCE_TIMEOUT));
  if (isStreamed)
    Readable.from(body.chunks())
      .on("error", (error) => outgoing.destroy(error))
      .pipe(outgoing);
  else outgoing.end(body);
  try {
    // A refusal can arrive before the body has gone, and the write that then fails is of no interest.
    return (
      await once(
        outgoing.on("error", () => {}),
        "response",
      )
    )[0];
  } catch (error) {
    throw explain(error, profile.url);
  }
}

/** Sends a request, and again after a short Retry-After: a rate-limited request has not run. */
export async function send(profile: Profile, request: Request): Promise<IncomingMessage> {
  for (let attempt = 1; ; attempt++) {
    const response = await sendOnce(profile, request);
    const seconds = Number(response.headers["retry-after"]);
    if (response.statusCode !== 429 || attempt === MAX_ATTEMPTS || !(seconds <= MAX_RETRY_AFTER_SECONDS))
      return response;
    response.resume();
    console.error(`panelgate: rate-limited; trying again in ${seconds} s`);
    await sleep(seconds * SECOND);
  }
}

export const isSuccess = ({ statusCode = 0 }: IncomingMessage): boolean => statusCode < 300;

/** On standard error, so that a script's output stays whole. */
export function showWarnings(warnings: unknown): void {
  if (!Array.isArray(warnings)) return;
  for (const warning of warnings) console.error(`panelgate: warning: ${printable(String(warning))}`);
}

export async function readReply(response: IncomingMessage): Promise<Reply> {
  try {
    const reply: Reply = JSON.parse(await text(response));
    showWarnings(reply.warnings);
    return reply;
  } catch {
    throw new CommandError(
      `The reply (HTTP ${response.statusCode}) is not Panelgate's: check PANELGATE_URL.`,
      EXIT.unavailable,
    );
  }
}

export class Refusal extends CommandError {
  readonly reply: Reply;

  constructor(status: number, reply: Reply) {
    const advice =
      reply.reason === "INVALID_SIGNATURE" ? ". PANELGATE_API_SECRET is not this key's secret" : "";
    const message = advice ? `${reply.error}${advice}` : reply.message;
    super(`${message ?? `HTTP ${status}`} (${reply.reason ?? status})`, exitCodeFor(status));
    this.reply = reply;
  }
}

/** As `send`, and throws a refusal. */
export async function succeed(profile: Profile, request: Request): Promise<IncomingMessage> {
  const response = await send(profile, request);
  if (isSuccess(response)) return response;
  throw new Refusal(response.statusCode ?? 0, await readReply(response));
}

export const call = async (profile: Profile, request: Request): Promise<Reply> =>
  readReply(await succeed(profile, request));

export async function get<Data = Row>(profile: Profile, path: string): Promise<Data> {
  return (await call(profile, { method: "GET", path })).data as Data;
}
