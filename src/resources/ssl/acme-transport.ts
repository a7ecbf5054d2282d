import { addAbortListener, setMaxListeners } from "node:events";
import { Agent, request } from "undici";
import { messageOf } from "../../support/errors.js";
import { readRetryAfter } from "../../support/retry-after.js";
import { SECOND } from "../../support/time.js";
import { VERSION } from "../../support/version.js";
import { AuthorityUnavailable, type Problem, RateLimited, Refusal } from "./acme-problem.js";

export interface Reply<Data = unknown> {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly data: Data;
  /** The milliseconds that its Retry-After asks for. */
  readonly wait: number | undefined;
}

export interface Transport {
  readonly signal: AbortSignal;
  send(method: "GET" | "HEAD" | "POST", url: string, data?: object): Promise<Reply>;
  close(): Promise<void>;
}

const TIMEOUT = 30 * SECOND;

/** Throws what a reply that is no success means. */
export function accepted(reply: Reply): Reply {
  const { status, wait } = reply;
  if (status < 300) return reply;
  const given: Problem = Object(reply.data);
  const detail = String(given.detail ?? `The certificate authority answered with status ${status}`);
  const refusal = new Refusal({ ...given, detail });
  if (status === 429 || refusal.is("rateLimited") || (status >= 500 && wait !== undefined))
    throw new RateLimited(refusal.problem, wait);
  throw status >= 500 || status === 408 ? new AuthorityUnavailable(detail) : refusal;
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/** The connections of one order, which end when it is aborted. `beforeEach` may stop a request by throwing. */
export function createTransport(
  ca: string | undefined,
  signal: AbortSignal,
  beforeEach: () => Promise<void>,
): Transport {
  // Each socket leaves a listener on its signal, so they get one that ends with the order.
  const own = new AbortController();
  setMaxListeners(0, own.signal);
  const following = addAbortListener(signal, () => own.abort());
  const dispatcher = new Agent({
    // A request's own signal does not end a handshake that hangs.
    connect: { ca, signal: own.signal },
    headersTimeout: TIMEOUT,
    bodyTimeout: TIMEOUT,
    maxResponseSize: 1024 * 1024,
  });

  async function exchange(method: string, url: string, data: object | undefined): Promise<Reply> {
    const { statusCode, headers, body } = await request(url, {
      dispatcher,
      signal: own.signal,
      // Keeps the connection after a HEAD.
      reset: false,
      method,
      headers: {
        "user-agent": `panelgate/${VERSION}`,
        ...(data && { "content-type": "application/jose+json" }),
      },
      body: JSON.stringify(data),
    });
    // A date is read by the authority's clock, which may differ from ours.
    const now = Date.parse(String(headers.date)) || Date.now();
    const wait = readRetryAfter([headers["retry-after"]].flat()[0], now);
    return { status: statusCode, headers, data: parse(await body.text()), wait };
  }

  return {
    signal,
    async send(method, url, data) {
      if (!/^https:\/\//i.test(url))
        throw new Error(`The certificate authority named ${url}, which is not HTTPS`);
      await beforeEach();
      return exchange(method, url, data).catch((error) => {
        throw new AuthorityUnavailable(`The certificate authority could not be reached: ${messageOf(error)}`);
      });
    },
    close() {
      following[Symbol.dispose]();
      return dispatcher.destroy();
    },
  };
}
