import { setTimeout as sleep } from "node:timers/promises";
import { isUnavailable } from "../../core/db/database.js";
import { messageOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import { type Account, type Authorization, type Order, openAccount } from "./acme-account.js";
import { AuthorityUnavailable, createTransport } from "./acme-transport.js";
import type { PemTexts } from "./bundle.js";
import { createSigningRequest } from "./signing-request.js";

export interface Application {
  readonly directory: string;
  readonly ca: string | undefined;
  readonly email: string | undefined;
  readonly accountKey: string;
  readonly names: readonly string[];
  /** Any other name that fails validation is left out. */
  readonly required: readonly string[];
  readonly signal: AbortSignal;
  /** Makes the responder give this answer for this token. */
  publish(token: string, answer: string): Promise<unknown>;
}

/** Why each name failed validation. */
export type Failures = ReadonlyMap<string, string>;

export type Outcome =
  | { readonly texts: PemTexts; readonly failures: Failures }
  | { readonly error: string; readonly mayPassLater: boolean };

/** About three minutes in all. */
const PAUSES = [0.25, 0.5, 1, 2, 3, ...Array<number>(35).fill(5)].map((seconds) => seconds * SECOND);

export const explain = (failures: Failures): string =>
  [...failures].map(([name, reason]) => `${name} failed validation: ${reason}`).join("; ");

async function poll<State>(
  ask: () => Promise<State>,
  isSettled: (state: State) => boolean,
  signal: AbortSignal,
): Promise<State> {
  for (const pause of PAUSES) {
    await sleep(pause, undefined, { signal });
    const state = await ask();
    if (isSettled(state)) return state;
  }
  throw new AuthorityUnavailable("The certificate authority did not finish in three minutes");
}

/** One at a time: an order has up to a hundred, and authorities limit the rate of requests. */
async function authorizationsOf(account: Account, order: Order): Promise<Authorization[]> {
  const all: Authorization[] = [];
  for (const url of order.authorizations) all.push(await account.ask<Authorization>(url));
  return all;
}

async function validate(account: Account, order: Order, { publish, signal }: Application): Promise<Failures> {
  for (const { status, identifier, challenges } of await authorizationsOf(account, order)) {
    if (status !== "pending") continue;
    const challenge = challenges.find(({ type }) => type === "http-01");
    if (!challenge)
      throw new Error(`The certificate authority offers no HTTP-01 challenge for ${identifier.value}`);
    await publish(challenge.token, account.answerTo(challenge.token));
    if (challenge.status === "pending") await account.ask(challenge.url, {});
  }
  const settled = await poll(
    () => authorizationsOf(account, order),
    (all) => all.every(({ status }) => status !== "pending"),
    signal,
  );
  const failed = settled.filter(({ status }) => status !== "valid");
  return new Map(
    failed.map(({ identifier, challenges, status }) => [
      identifier.value,
      challenges.find(({ error }) => error)?.error?.detail ?? status,
    ]),
  );
}

async function collect(account: Account, order: Order, signal: AbortSignal): Promise<PemTexts> {
  const { csr, private_key } = await createSigningRequest(order.identifiers.map(({ value }) => value));
  await account.ask(order.finalize, { csr });
  const done = await poll(
    () => account.ask<Order>(order.url),
    ({ status }) => status === "valid" || status === "invalid",
    signal,
  );
  if (done.status === "invalid" || !done.certificate)
    throw new Error(done.error?.detail ?? "The certificate authority refused the order");
  return { certificate: await account.ask<string>(done.certificate), private_key };
}

async function converse(account: Account, application: Application): Promise<Outcome> {
  const { names, required } = application;
  const failures = new Map<string, string>();
  for (;;) {
    const identifiers = names.filter((name) => !failures.has(name)).map((value) => ({ type: "dns", value }));
    const order = await account.order(identifiers);
    const failed = await validate(account, order, application);
    if (failed.size === 0) return { texts: await collect(account, order, application.signal), failures };
    for (const [name, reason] of failed) failures.set(name, reason);
    const mayDrop = (name: string): boolean =>
      !required.includes(name) && identifiers.some(({ value }) => value === name);
    if (![...failed.keys()].every(mayDrop)) throw new Error(explain(failures));
  }
}

/** Takes one order from start to certificate. Throws only when it is aborted. */
export async function obtain(application: Application): Promise<Outcome> {
  const { ca, signal } = application;
  const transport = createTransport(ca, signal);
  try {
    return await converse(await openAccount(transport, application), application);
  } catch (error) {
    signal.throwIfAborted();
    return {
      error: messageOf(error),
      mayPassLater: error instanceof AuthorityUnavailable || isUnavailable(error),
    };
  } finally {
    await transport.close();
  }
}
