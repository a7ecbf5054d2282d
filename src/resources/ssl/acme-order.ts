import { setTimeout as sleep } from "node:timers/promises";
import { MINUTE, SECOND } from "../../support/time.js";
import { type Account, locationOf } from "./acme-account.js";
import {
  AuthorityUnavailable,
  blamedAmong,
  type Failures,
  type Identifier,
  type Problem,
  RateLimited,
  Refusal,
} from "./acme-problem.js";
import type { Reply } from "./acme-transport.js";
import type { PemTexts } from "./bundle.js";
import { createSigningRequest } from "./signing-request.js";

interface Order {
  readonly status: string;
  readonly authorizations: readonly string[];
  readonly finalize: string;
  readonly certificate?: string;
  readonly error?: Problem;
}

interface Authorization {
  readonly status: string;
  readonly identifier: Identifier;
  readonly challenges: readonly {
    type: string;
    url: string;
    status: string;
    token: string;
    error?: Problem;
  }[];
}

/** What it takes to fetch the certificate of an order that was finalized. */
export interface Receipt {
  readonly url: string;
  readonly private_key: string;
}

export interface Attempt {
  readonly names: readonly string[];
  /** The id, by RFC 9773, of the certificate that this one follows. */
  readonly replaces: string | undefined;
  /** Makes the responder give this answer for this token. */
  publish(token: string, answer: string): Promise<unknown>;
  keep(receipt: Receipt): Promise<unknown>;
}

const PATIENCE = 3 * MINUTE;

/** Asks again, no sooner than the authority wishes, while the status is `busy`. */
async function settled<State extends { status: string }>(
  account: Account,
  url: string,
  busy: string,
  first?: Reply<State>,
): Promise<State> {
  let reply = first ?? (await account.ask<State>(url));
  for (let waited = 0; reply.data.status === busy; reply = await account.ask<State>(url)) {
    const pause = Math.max(reply.wait ?? 0, Math.min(waited + SECOND / 4, 5 * SECOND));
    waited += pause;
    if (waited > PATIENCE)
      throw new AuthorityUnavailable("The certificate authority needs over three minutes");
    await sleep(pause, undefined, { signal: account.signal });
  }
  return reply.data;
}

async function place(account: Account, { names, replaces }: Attempt): Promise<Reply<Order>> {
  const { newOrder } = account.directory;
  const identifiers = names.map((value) => ({ type: "dns", value }));
  return account.ask<Order>(newOrder, { identifiers, replaces }).catch((error) => {
    const mayBeReplaces =
      error instanceof Refusal && !(error instanceof RateLimited) && !error.is("rejectedIdentifier");
    if (!replaces || !mayBeReplaces) throw error;
    // The old certificate has a successor already, or is from another account or authority.
    return account.ask<Order>(newOrder, { identifiers });
  });
}

/** One request at a time: an order has up to a hundred names, and authorities limit the rate of requests. */
async function validate(account: Account, order: Order, { publish }: Attempt): Promise<Failures> {
  const open: [url: string, Reply<Authorization>][] = [];
  for (const url of order.authorizations) {
    const reply = await account.ask<Authorization>(url);
    const { status, identifier, challenges } = reply.data;
    let { wait } = reply;
    if (status === "pending") {
      const challenge = challenges.find(({ type, token }) => type === "http-01" && /^[\w-]+$/.test(token));
      if (!challenge)
        throw new Error(`The certificate authority offers no HTTP-01 challenge for ${identifier.value}`);
      await publish(challenge.token, account.answerTo(challenge.token));
      if (challenge.status === "pending") wait = (await account.ask(challenge.url, {})).wait;
    }
    open.push([url, { ...reply, wait }]);
  }
  const failures = new Map<string, string>();
  for (const [index, [url, reply]] of open.entries()) {
    // They are all being validated, so the wait for the first has served the others.
    const known = index === 0 || reply.data.status !== "pending" ? reply : undefined;
    const { status, identifier, challenges } = await settled(account, url, "pending", known);
    if (status !== "valid")
      failures.set(identifier.value, challenges.find(({ error }) => error)?.error?.detail ?? status);
  }
  return failures;
}

const refusalOf = ({ error }: Order): Refusal =>
  new Refusal({ detail: "The certificate authority refused the order", ...error });

async function download(
  account: Account,
  { url, private_key }: Receipt,
  first?: Reply<Order>,
): Promise<PemTexts> {
  const order = await settled(account, url, "processing", first);
  if (order.status !== "valid" || !order.certificate) throw refusalOf(order);
  return { certificate: String((await account.ask(order.certificate)).data), private_key };
}

/** The certificate of an order that was cut short, if the authority made one. */
export function recover(account: Account, receipt: Receipt): Promise<PemTexts | undefined> {
  return download(account, receipt).catch((error) => {
    if (error instanceof Refusal && !(error instanceof RateLimited)) return undefined;
    throw error;
  });
}

/** Takes one order to its certificate, or to the names that stand in its way. */
export async function order(account: Account, attempt: Attempt): Promise<PemTexts | { failures: Failures }> {
  const { names } = attempt;
  try {
    const placed = await place(account, attempt);
    const url = locationOf(placed);
    const failures = await validate(account, placed.data, attempt);
    if (failures.size > 0) return { failures };
    const ready = await settled<Order>(account, url, "pending");
    if (ready.status !== "ready") throw refusalOf(ready);
    const { csr, private_key } = await createSigningRequest(names);
    await attempt.keep({ url, private_key });
    return await download(account, { url, private_key }, await account.ask(ready.finalize, { csr }));
  } catch (error) {
    if (!(error instanceof Refusal) || error instanceof RateLimited) throw error;
    const isOfNames =
      error.problem.subproblems || ["rejectedIdentifier", "caa", "malformed"].some(error.is, error);
    const failures = blamedAmong(isOfNames ? names : [], error.problem);
    if (failures.size > 0) return { failures };
    throw error;
  }
}
