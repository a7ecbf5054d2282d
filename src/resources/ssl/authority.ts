import { readFile } from "node:fs/promises";
import type { LookupFunction } from "node:net";
import type { Core } from "../../core/module.js";
import { messageOf, OperatorError } from "../../support/errors.js";
import { HOUR } from "../../support/time.js";
import type { Advice } from "./acme-advice.js";
import type { Dealings } from "./acme-session.js";
import { createAcmeStore } from "./acme-store.js";
import type { Application, Verdict } from "./application.js";
import { createFailedNames } from "./failed-names.js";
import { createHolds } from "./holds.js";
import { readCertificates } from "./pem.js";
import type { SslSettings } from "./settings.js";

/** The operator's certificate authority. Its protocol is loaded on first use, and throws only when aborted. */
export interface Authority {
  apply(application: Application, signal: AbortSignal): Promise<Verdict>;
  /** When to renew each of these certificates. */
  advise(chains: readonly string[], signal: AbortSignal): Promise<(chain: string) => Advice>;
}

export interface AuthorityParts extends Core {
  readonly settings: SslSettings;
  readonly lookup: LookupFunction;
}

async function readRoots(file: string): Promise<string> {
  try {
    const text = await readFile(file, "utf8");
    // A system bundle has more than a chain may, so only the first is tried.
    readCertificates(text.replace(/(-----END CERTIFICATE-----).*/s, "$1"), "it");
    return text;
  } catch (error) {
    throw new OperatorError(
      `--acme-ca-file must be a readable file of PEM certificates: ${messageOf(error)}.`,
    );
  }
}

export async function createAuthority(parts: AuthorityParts, url: string): Promise<Authority> {
  const { settings, logger } = parts;
  const dealings: Dealings = {
    url,
    ca: settings.acmeCaFile && (await readRoots(settings.acmeCaFile)),
    email: settings.acmeEmail,
    memory: { nonces: [] },
    store: createAcmeStore(parts, url),
    holds: createHolds(parts, url),
    failedNames: createFailedNames(parts, url),
  };

  return {
    apply: async (application, signal) =>
      (await import("./application.js")).apply(dealings, application, signal),

    async advise(chains, signal) {
      const { inSession } = await import("./acme-session.js");
      const given = new Map<string, Advice>();
      await inSession(dealings, signal, async ({ advise }) => {
        for (const chain of chains) given.set(chain, await advise(chain));
      }).catch((error) => {
        signal.throwIfAborted();
        logger.info({ cause: messageOf(error) }, "The certificate authority gave no renewal information");
      });
      return (chain) => given.get(chain) ?? { askAgainIn: HOUR };
    },
  };
}
