import type { ValuesOf } from "../../support/read-settings.js";
import { integer, path } from "../../support/setting-types.js";

export const bandwidthSettings = {
  accessLogDir: path("the folder with a <domain>.log for each domain, from which bandwidth is counted"),
  accessLogInterval: integer("the seconds between counts of bandwidth", { min: 1, max: 3600, fallback: 60 }),
};

export type BandwidthSettings = ValuesOf<typeof bandwidthSettings>;
