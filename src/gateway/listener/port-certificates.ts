import { createSecureContext, type SecureContext } from "node:tls";
import { messageOf } from "../../support/errors.js";
import type { Lifecycle } from "../../support/lifecycle.js";
import type { Logger } from "../../support/logger.js";
import { type Clock, SECOND } from "../../support/time.js";
import { type Certificate, loadConfiguredCertificate, type TlsSettings } from "./tls.js";

/** What the port shows to new connections. Those that are open keep what they have. */
export interface PortCertificates {
  /** For a client that asks for no name, or for one that has no certificate of its own. */
  standard: Certificate;
  named(name: string): SecureContext | undefined;
  present(name: string, pair: { cert: string; key: string }): void;
}

const LOOK_INTERVAL = 2 * SECOND;

export function createPortCertificates(standard: Certificate): PortCertificates {
  const contexts = new Map<string, SecureContext>();
  return {
    standard,
    named: (name) => contexts.get(name.toLowerCase().replace(/\.$/, "")),
    present: (name, pair) => void contexts.set(name, createSecureContext(pair)),
  };
}

/** Takes up a renewed --tls-cert. It reads the files anew, since a watch would not outlive a swapped link. */
export function followConfiguredCertificate(
  certificates: PortCertificates,
  parts: { settings: TlsSettings; clock: Clock; logger: Logger; lifecycle: Lifecycle },
): void {
  const { settings, clock, logger, lifecycle } = parts;
  let reported: string | undefined;

  async function look(): Promise<void> {
    const found = await loadConfiguredCertificate(settings, certificates.standard);
    if (!found || found === certificates.standard) return;
    const { validFrom, validTo } = found.leaf;
    if (clock() < Date.parse(validFrom) || clock() >= Date.parse(validTo))
      throw new Error(`${settings.tlsCert} is valid only from ${validFrom} to ${validTo}.`);
    certificates.standard = found;
    logger.info({ expires_at: new Date(validTo) }, "Took up a new --tls-cert");
  }

  lifecycle.every(LOOK_INTERVAL, "Reading --tls-cert", async () => {
    const cause = await look().then(() => undefined, messageOf);
    if (cause && cause !== reported)
      logger.warn({ cause }, "The new --tls-cert is unusable, so the old one stays");
    reported = cause;
  });
}
