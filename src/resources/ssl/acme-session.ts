import { type Account, type Directory, type Memory, openAccount, readDirectory } from "./acme-account.js";
import { type Advice, askAdvice } from "./acme-advice.js";
import { RateLimited } from "./acme-problem.js";
import type { AcmeStore } from "./acme-store.js";
import { createTransport } from "./acme-transport.js";
import type { FailedNames } from "./failed-names.js";
import { EVERYTHING, type Holds } from "./holds.js";

/** One authority, and all that is known of it. */
export interface Dealings {
  readonly url: string;
  readonly ca: string | undefined;
  readonly email: string | undefined;
  readonly memory: Memory;
  readonly store: AcmeStore;
  readonly holds: Holds;
  readonly failedNames: FailedNames;
}

/** It sends nothing until it is asked to. */
export interface Session {
  readonly signal: AbortSignal;
  account(): Promise<Account>;
  advise(chain: string): Promise<Advice>;
}

/** No request leaves during a hold on everything. A limit that `work` does not narrow down becomes one. */
export async function inSession<Result>(
  { url, ca, email, memory, store, holds }: Dealings,
  signal: AbortSignal,
  work: (session: Session) => Promise<Result>,
): Promise<Result> {
  const transport = createTransport(ca, signal, () => holds.assertNone(EVERYTHING));
  let reading: Promise<Directory> | undefined;
  const directory = (): Promise<Directory> => (reading ??= readDirectory(transport, url));
  try {
    return await work({
      signal,
      account: async () =>
        openAccount(transport, await directory(), { accountKey: await store.accountKey(), email, memory }),
      advise: async (chain) => askAdvice(transport, await directory(), chain),
    });
  } catch (error) {
    throw error instanceof RateLimited ? await holds.add(EVERYTHING, error.message, error.wait) : error;
  } finally {
    await transport.close();
  }
}
