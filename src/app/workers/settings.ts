import { clusterSettings } from "../../access/cluster/settings.js";
import { coreSettings } from "../../core/settings.js";
import { gatewaySettings } from "../../gateway/settings.js";
import { hostSettings } from "../../host/machine/settings.js";
import type { ValuesOf } from "../../support/read-settings.js";

/** The rest are read by the first worker, whose refusal the primary passes on. */
export const PRIMARY_SETTINGS = {
  ...coreSettings,
  ...gatewaySettings,
  ...clusterSettings,
  backEnds: hostSettings.backEnds,
};

export type PrimarySettings = ValuesOf<typeof PRIMARY_SETTINGS>;
