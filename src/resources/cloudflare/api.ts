import { setTimeout as sleep } from "node:timers/promises";
import { ApiError } from "../../contract/api-error.js";
import { readRetryAfter } from "../../support/retry-after.js";
import { type Clock, MINUTE, SECOND } from "../../support/time.js";
import { VERSION } from "../../support/version.js";
import { type Fault, refusalOf } from "./errors.js";

export interface ApiParts {
  readonly clock: Clock;
  readonly settings: { readonly cloudflareUrl: string; readonly cloudflareTimeout: number };
}

type Method = "GET" | "POST" | "PATCH" | "DELETE";

/** Cloudflare's API for one request of ours, whose calls share a deadline. It throws our own errors. */
export interface Api {
  ask<Result>(method: Method, path: string, body?: object): Promise<Result>;
  /** The items of all pages. */
  list<Item>(path: string, perPage: number): Promise<Item[]>;
}

interface Envelope<Result> {
  readonly success?: boolean;
  readonly errors?: readonly Fault[];
  readonly result: Result;
  readonly result_info?: { readonly total_pages?: number };
}

const RETRIES = 2;
const LONGEST_WAIT = 3 * SECOND;
/** How long Cloudflare blocks a token that is over its limit. */
const BLOCK = 5 * MINUTE;

export function openApi({ clock, settings }: ApiParts, token: string): Api {
  const base = settings.cloudflareUrl.replace(/\/$/, "");
  const signal = AbortSignal.timeout(settings.cloudflareTimeout * SECOND);

  function unanswered(): ApiError {
    const problem = signal.aborted
      ? `did not answer within ${settings.cloudflareTimeout} s`
      : "gave no usable answer";
    return new ApiError("UNAVAILABLE", `Cloudflare ${problem}; a change may or may not have been made`);
  }

  /** Only a 429 is repeated, as only then is it certain that nothing was done. */
  async function send(method: Method, path: string, content: object | undefined): Promise<Response> {
    const headers = {
      authorization: `Bearer ${token}`,
      accept: "application/json",
      "user-agent": `panelgate/${VERSION}`,
      ...(content && { "content-type": "application/json" }),
    };
    const body = JSON.stringify(content);
    for (let retries = 0; ; retries++) {
      const response = await fetch(base + path, { method, headers, body, signal, redirect: "error" });
      if (response.status !== 429) return response;
      await response.body?.cancel();
      const asked = readRetryAfter(response.headers.get("retry-after"), clock());
      const wait = asked ?? SECOND;
      if (retries === RETRIES || wait > LONGEST_WAIT) {
        const retryAfter = Math.max(Math.ceil((asked ?? BLOCK) / SECOND), 1);
        const details = `Cloudflare is limiting this token; try again in ${retryAfter} s`;
        throw new ApiError("RATE_LIMIT_EXCEEDED", details, { retryAfter });
      }
      await sleep(wait, undefined, { signal });
    }
  }

  async function exchange<Result>(method: Method, path: string, body?: object): Promise<Envelope<Result>> {
    const response = await send(method, path, body).catch((error) => {
      throw error instanceof ApiError ? error : unanswered();
    });
    const envelope: Envelope<Result> = Object(await response.json().catch(() => undefined));
    if (!response.ok || envelope.success === false) {
      const faults = Array.isArray(envelope.errors) ? envelope.errors : [];
      throw refusalOf(response.ok ? 400 : response.status, faults, token);
    }
    // The reply to a record's deletion is documented without `success`.
    if (!envelope.success && !envelope.result) throw unanswered();
    return envelope;
  }

  return {
    ask: async <Result>(method: Method, path: string, body?: object) =>
      (await exchange<Result>(method, path, body)).result,

    async list<Item>(path: string, perPage: number) {
      const pages: Item[][] = [];
      for (;;) {
        const query = `?page=${pages.length + 1}&per_page=${perPage}`;
        const { result, result_info } = await exchange<Item[]>("GET", path + query);
        pages.push(result);
        if (result.length === 0 || pages.length >= (result_info?.total_pages ?? Infinity))
          return pages.flat();
      }
    },
  };
}
