import { clusterSettings } from "../access/cluster/settings.js";
import { coreSettings } from "../core/settings.js";
import { gatewaySettings } from "../gateway/settings.js";
import { withHostDefaults } from "../host/machine/settings.js";
import { OperatorError } from "../support/errors.js";
import { type Flags, readDeclared, type ValuesOf } from "../support/read-settings.js";
import { checkApiName } from "./api-name.js";
import { metricsSettings } from "./metrics/settings.js";
import { MODULES } from "./modules.js";

/** Turns the union of the modules' settings into their intersection. */
type SettingsOf<Modules> = (Modules extends { settings: infer Own } ? (own: Own) => void : never) extends (
  all: infer All,
) => void
  ? All
  : never;

const moduleSettings: SettingsOf<(typeof MODULES)[number]> = Object.assign(
  {},
  ...MODULES.map((module) => "settings" in module && module.settings),
);

export const SETTINGS = {
  ...coreSettings,
  ...gatewaySettings,
  ...metricsSettings,
  ...clusterSettings,
  ...moduleSettings,
};

export type Settings = ValuesOf<typeof SETTINGS>;

/** Everything is checked here, once. */
export function readSettings(flags: Flags, env: NodeJS.ProcessEnv): Settings {
  const settings = readDeclared(SETTINGS, flags, env);
  if (!settings.tlsCert !== !settings.tlsKey)
    throw new OperatorError("--tls-cert and --tls-key must be given together.");
  if (settings.plaintext && settings.tlsCert)
    throw new OperatorError("--plaintext and --tls-cert exclude each other.");
  if (settings.workers > 1 && !settings.redisUrl)
    throw new OperatorError(
      "--workers needs --redis-url (PANELGATE_REDIS_URL): workers share their limits there.",
    );
  checkApiName(settings);
  return withHostDefaults(settings);
}
