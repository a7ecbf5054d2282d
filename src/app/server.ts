import { lookup as systemLookup } from "node:dns";
import { issuePasswordLink } from "../access/sign-in/password-link.js";
import type { CredentialVariables } from "../client/credentials-file.js";
import { TIMEOUTS } from "../contract/limits.js";
import { takingTurns } from "../core/db/node-lock.js";
import { createLanes, type Lanes } from "../core/fairness/lanes.js";
import { wireCore } from "../core/module.js";
import { PASSWORD_COST } from "../core/secrets/passwords.js";
import { describeAddress } from "../gateway/listener/address.js";
import { bind } from "../gateway/listener/listener.js";
import {
  createPortCertificates,
  followConfiguredCertificate,
} from "../gateway/listener/port-certificates.js";
import { loadConfiguredCertificate, loadSelfSignedCertificate, urlOf } from "../gateway/listener/tls.js";
import type { ApiPort } from "../resources/ssl/api-certificate.js";
import { createLifecycle } from "../support/lifecycle.js";
import { createLogger, type Logger } from "../support/logger.js";
import type { Clock } from "../support/time.js";
import { warnOfStaleTrust } from "./api-name.js";
import { openForServing } from "./installation.js";
import { MODULES } from "./modules.js";
import { setUpRoot } from "./root-key.js";
import type { Following } from "./rotation/follow.js";
import type { Settings } from "./settings.js";
import { type Replaceable, wireServer } from "./wiring.js";

export interface Server {
  readonly url: string;
  /** The file that clients must trust, unless a CA vouches for the certificate. */
  readonly caFile: string | undefined;
  /** The first key, on the start that made it. */
  readonly firstKey: CredentialVariables | undefined;
  /** Where ROOT sets its password, on that same start. */
  readonly passwordLink: string | undefined;
  /** Drains requests, flushes logs, then lets the database go. */
  stop(): Promise<void>;
}

/** What tests replace, and what a worker listens for. */
export interface Surroundings extends Partial<Replaceable>, Following {
  readonly clock?: Clock;
  readonly logger?: Logger;
  readonly lanes?: Lanes;
}

/** Starts the server, or undoes what it began and throws. */
export async function startServer(settings: Settings, surroundings: Surroundings = {}): Promise<Server> {
  const {
    clock = Date.now,
    logger = createLogger(),
    timeouts = TIMEOUTS,
    lookup = systemLookup,
    passwordCost = PASSWORD_COST,
    lanes = createLanes(),
    onMasterKey,
  } = surroundings;
  const lifecycle = createLifecycle(logger);
  try {
    const configured = await loadConfiguredCertificate(settings);
    const listener = await bind(settings.host, settings.port, timeouts);
    lifecycle.onStop(listener.close);
    const installation = await openForServing({ settings, logger, lifecycle, onMasterKey });
    const certificate = settings.plaintext
      ? undefined
      : (configured ?? (await takingTurns(installation.db, () => loadSelfSignedCertificate(settings))));
    const url = urlOf(settings.host, listener.port, certificate);
    const caFile = certificate?.caFile;
    const certificates = certificate && createPortCertificates(certificate);
    if (certificates && configured)
      followConfiguredCertificate(certificates, { settings, clock, logger, lifecycle });
    await warnOfStaleTrust(settings, logger);

    const core = wireCore({ ...installation, lanes, modules: MODULES, settings, clock, logger, lifecycle });
    const firstKey = await takingTurns(core.db, () =>
      setUpRoot(core, { PANELGATE_URL: url, PANELGATE_CA_FILE: caFile }),
    );
    const address = describeAddress(url, certificates, settings);
    const passwordLink =
      firstKey && (await issuePasswordLink(core.tenancy, address.publicUrl, { username: "root" }));
    const apiPort: ApiPort = { present: (name, pair) => certificates?.present(name, pair) };
    listener.open(
      await wireServer(core, { timeouts, lookup, passwordCost }, { address, apiPort }),
      certificates,
    );
    // Again, since what is started last is stopped first: requests drain while all else still works.
    lifecycle.onStop(listener.close);
    return { url, caFile, firstKey, passwordLink, stop: lifecycle.stop };
  } catch (error) {
    await lifecycle.stop();
    throw error;
  }
}
