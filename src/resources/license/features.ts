import type { SettingName, Settings } from "../../app/settings.js";
import { BACK_ENDS } from "../../host/back-ends.js";

interface Feature {
  readonly name: string;
  /** The back end counts as configured when this setting is given, on or not empty, or, for `backEnds`, names it. */
  readonly setting: SettingName;
  readonly description: string;
}

/** Every optional back end has a line here. */
export const FEATURES: readonly Feature[] = [
  { name: "acme", setting: "acmeDirectory", description: "Issues and renews certificates" },
  { name: "bandwidth", setting: "accessLogDir", description: "Counts traffic from access logs" },
  { name: "services", setting: "services", description: "Starts and stops the operator's services" },
  ...Object.keys(BACK_ENDS).map(
    (name) =>
      ({
        name,
        setting: "backEnds",
        description: `Has the ${name} back end serve what is recorded`,
      }) as const,
  ),
];

export function isConfigured({ name, setting }: Feature, settings: Settings): boolean {
  if (setting === "backEnds") return settings.backEnds.includes(name);
  const value = settings[setting];
  return Array.isArray(value) ? value.length > 0 : Boolean(value);
}
