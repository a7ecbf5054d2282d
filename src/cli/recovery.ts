import { issuePasswordLink, type PasswordLinkRequest } from "../access/sign-in/password-link.js";
import { openExisting } from "../app/installation.js";
import { MODULES } from "../app/modules.js";
import { type Address, mintRootKey } from "../app/root-key.js";
import type { Settings } from "../app/settings.js";
import { credentialsFileIn, readCredentialsFile } from "../client/credentials-file.js";
import { type Core, wireCore } from "../core/module.js";
import { loadConfiguredCertificate, loadSelfSignedCertificate, urlOf } from "../gateway/listener/tls.js";
import { createLifecycle } from "../support/lifecycle.js";
import { createLogger } from "../support/logger.js";
import { describeNewKey } from "./new-key.js";

/** Works straight on the database, whether or not the server is running. */
export async function withInstallation(
  settings: Settings,
  work: (core: Core & { settings: Settings }) => Promise<void>,
): Promise<void> {
  const logger = createLogger();
  const lifecycle = createLifecycle(logger);
  try {
    const installation = await openExisting({ settings, logger, lifecycle });
    await work(wireCore({ ...installation, modules: MODULES, settings, clock: Date.now, logger, lifecycle }));
  } finally {
    await lifecycle.stop();
  }
}

/** Where the server is: as the credentials file says, or, if that has been lost too, as the settings do. */
async function addressFrom(settings: Settings): Promise<Address> {
  const previous = await readCredentialsFile(credentialsFileIn(settings.dataDir));
  if (previous.PANELGATE_URL) return previous;
  const certificate = settings.plaintext
    ? undefined
    : ((await loadConfiguredCertificate(settings)) ?? (await loadSelfSignedCertificate(settings)));
  return {
    PANELGATE_URL: urlOf(settings.host, settings.port, certificate),
    PANELGATE_CA_FILE: certificate?.caFile,
  };
}

export function rootKey(settings: Settings): Promise<void> {
  return withInstallation(settings, async (core) => {
    const key = await mintRootKey(core, "Root key", await addressFrom(settings));
    console.log(describeNewKey("The new root key", key, credentialsFileIn(settings.dataDir)));
  });
}

export function passwordLink(settings: Settings, request: PasswordLinkRequest): Promise<void> {
  return withInstallation(settings, async ({ tenancy }) => {
    const baseUrl = settings.publicUrl ?? ((await addressFrom(settings)).PANELGATE_URL as string);
    console.log(await issuePasswordLink(tenancy, baseUrl, request));
    console.error("It works once, within 24 hours.");
  });
}
