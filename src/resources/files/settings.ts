import type { ValuesOf } from "../../support/read-settings.js";
import { integer } from "../../support/setting-types.js";
import { MINUTE, SECOND } from "../../support/time.js";

export const diskSettings = {
  diskInterval: integer("the seconds between measures of a home", { min: 1, max: 86_400, fallback: 900 }),
};

export type DiskSettings = ValuesOf<typeof diskSettings>;

/** How often databases are measured, and the homes that are due. */
export const turnOf = ({ diskInterval }: DiskSettings): number => Math.min(diskInterval * SECOND, MINUTE);
