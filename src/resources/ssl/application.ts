import { isUnavailable } from "../../core/db/database.js";
import { messageOf } from "../../support/errors.js";
import { certificateId } from "./acme-advice.js";
import { order, recover } from "./acme-order.js";
import { AuthorityUnavailable, blamedAmong, limitsOnlyThisSet, RateLimited } from "./acme-problem.js";
import { type Dealings, inSession, type Session } from "./acme-session.js";
import { type Bundle, type PemTexts, readBundle } from "./bundle.js";
import type { Rest, Wish } from "./failed-names.js";
import { Held, printable, setOf } from "./holds.js";

export interface Application extends Wish {
  /** The same at each try, until `forgetApplication`. */
  readonly id: string;
  /** The API's own name, unless the applicant may have it too. */
  readonly withheld?: string | undefined;
  /** The ACME certificate that is to be replaced. Unless it is due, only a further name is worth an order. */
  readonly current?: {
    readonly full_chain: string;
    readonly names: readonly string[];
    readonly isDue: boolean;
  };
}

/** `error` says what went wrong, or why names were left out. */
export type Verdict = { readonly error: string } & (
  | { readonly kind: "issued"; readonly bundle: Bundle }
  | { readonly kind: "unchanged" }
  | { readonly kind: "away" }
  | { readonly kind: "held"; readonly until: number }
  | { readonly kind: "failed"; readonly until?: number }
);

/** The names that are kept out of an order: by a hold of the authority's, or to rest after a failure. */
type Barred = Map<string, Rest>;

const explain = (barred: Barred): string =>
  [...new Set([...barred.values()].map(({ message }) => message))].join("; ");

/** Places one order. Without a certificate, it has barred at least one more of the names. */
async function tryNames(
  { store, holds, failedNames }: Dealings,
  session: Session,
  { id, current }: Application,
  { names, barred }: { names: readonly string[]; barred: Barred },
): Promise<PemTexts | undefined> {
  await holds.assertNone(setOf(names));
  const account = await session.account();
  try {
    const outcome = await order(account, {
      names,
      replaces: current && certificateId(account.directory, current.full_chain),
      publish: (token, answer) => store.publish(id, token, answer),
      keep: (receipt) => store.keep(id, receipt),
    });
    if ("certificate" in outcome) return outcome;
    for (const [name, reason] of outcome.failures) {
      session.signal.throwIfAborted();
      if (!names.includes(name))
        throw new Error(`${name}, which was not ordered, failed validation: ${reason}`);
      barred.set(name, await failedNames.add(name, reason));
    }
  } catch (error) {
    if (!(error instanceof RateLimited)) throw error;
    // One customer's limit must not stop the others.
    if (limitsOnlyThisSet(error)) throw await holds.add(setOf(names), error.message, error.wait);
    const blamed = blamedAmong(names, error.problem);
    if (blamed.size === 0) throw error;
    for (const [name, reason] of blamed) barred.set(name, await holds.add(name, reason, error.wait));
  }
  return undefined;
}

async function pursue(dealings: Dealings, session: Session, application: Application): Promise<Verdict> {
  const { store, holds, failedNames } = dealings;
  const { id, required, current, withheld } = application;
  const resting = await failedNames.resting(application, session.signal);
  const barred: Barred = new Map([...resting, ...(await holds.on(application.names))]);
  if (withheld && application.names.includes(withheld))
    barred.set(withheld, {
      message: `${withheld} is the API's name, which only an administrator's domain gets`,
      until: 0,
    });
  const receipt = await store.receipt(id);
  let texts = receipt && (await recover(await session.account(), receipt));

  while (!texts) {
    const obstacles = required.flatMap((name) => barred.get(name) ?? []);
    if (obstacles.length > 0) {
      const kind = obstacles.every((each) => each instanceof Held) ? "held" : "failed";
      return { kind, until: Math.max(...obstacles.map(({ until }) => until)), error: explain(barred) };
    }
    const names = application.names.filter((name) => !barred.has(name));
    if (current && !current.isDue && names.every((name) => current.names.includes(name)))
      return { kind: "unchanged", error: explain(barred) };
    texts = await tryNames(dealings, session, application, { names, barred });
  }

  // Without the date: the authority's clock may be a little ahead of ours.
  const bundle = await readBundle(texts, application.names[0] ?? "").catch((error) => {
    throw new Error(`The authority's certificate is unusable. ${messageOf(error)}`);
  });
  await failedNames.clear(bundle.names);
  return { kind: "issued", bundle, error: explain(barred) };
}

/** Gets a certificate for as many of the names as can be had. Throws only when it is aborted. */
export async function apply(
  dealings: Dealings,
  application: Application,
  signal: AbortSignal,
): Promise<Verdict> {
  const verdict = await inSession(dealings, signal, (session) =>
    pursue(dealings, session, application),
  ).catch((cause): Verdict => {
    signal.throwIfAborted();
    const error = messageOf(cause);
    if (cause instanceof Held) return { kind: "held", until: cause.until, error };
    return { kind: cause instanceof AuthorityUnavailable || isUnavailable(cause) ? "away" : "failed", error };
  });
  return { ...verdict, error: printable(verdict.error) };
}
