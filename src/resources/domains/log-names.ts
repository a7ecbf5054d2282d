import { createHash } from "node:crypto";

/** A file's name has 255 bytes, and rotation adds as much as ".log.8.gz". */
export const LONGEST_STEM = 246;

/** No host name has an underscore, so these never pass for another site's log. */
const fitted = (stem: string): string =>
  stem.length <= LONGEST_STEM
    ? stem
    : `${stem.slice(0, 200)}_${createHash("sha256").update(stem).digest("hex").slice(0, 32)}`;

/** The names of a site's logs, less ".log". */
export const logStemsOf = (host: string): { access: string; error: string } => ({
  access: fitted(host),
  error: fitted(`${host}_error`),
});
