import { addAbortListener, setMaxListeners } from "node:events";
import { Agent, request } from "undici";
import { messageOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";

/** The authority is away or busy, so the same order may pass later. */
export class AuthorityUnavailable extends Error {}

export interface Reply {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly data: unknown;
}

export interface Transport {
  send(method: "GET" | "HEAD" | "POST", url: string, data?: object): Promise<Reply>;
  close(): Promise<void>;
}

const TIMEOUT = 30 * SECOND;

/** The connections of one order, which end when it is aborted. */
export function createTransport(ca: string | undefined, signal: AbortSignal): Transport {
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

  async function exchange(method: string, url: string, data: unknown): Promise<Reply> {
    const { statusCode, headers, body } = await request(url, {
      dispatcher,
      signal: own.signal,
      // Keeps the connection after the HEAD that fetches each nonce.
      reset: false,
      method,
      headers: { "content-type": "application/jose+json", "user-agent": "panelgate" },
      body: JSON.stringify(data),
    });
    const text = await body.text();
    const isJson = text !== "" && String(headers["content-type"]).includes("json");
    return { status: statusCode, headers, data: isJson ? JSON.parse(text) : text };
  }

  return {
    async send(method, url, data) {
      const reply = await exchange(method, url, data).catch((error) => {
        throw new AuthorityUnavailable(`The certificate authority could not be reached: ${messageOf(error)}`);
      });
      if (reply.status < 500) return reply;
      throw new AuthorityUnavailable(`The certificate authority answered with status ${reply.status}`);
    },
    close() {
      following[Symbol.dispose]();
      return dispatcher.destroy();
    },
  };
}
