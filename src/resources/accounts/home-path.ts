import { posix } from "node:path";
import { ApiError, invalidField } from "../../contract/api-error.js";
import { isReserved, reservedName } from "../../homes/disk/confine.js";
import { hasEscapes, respell, unspell } from "../../support/file-names.js";

const MAX_NAME_BYTES = 255;

/** The home as the account sees it, wherever it really is. */
export const homeOf = ({ username }: { username: string }): string => `/home/${username}`;

/** Normalises an absolute path, or one relative to the home. One that leaves the home is a 403. */
export function filePathInHome(account: { username: string }, path: string, field: string): string {
  const home = homeOf(account);
  const resolved = posix.resolve(home, respell(path));
  if (resolved !== home && !resolved.startsWith(`${home}/`)) {
    throw new ApiError("NOT_PERMITTED", `${field} must be within ${home}`, { field });
  }
  if (isReserved(resolved.split("/")[3] ?? "")) throw reservedName();
  if (resolved.split("/").some((name) => Buffer.byteLength(unspell(name)) > MAX_NAME_BYTES)) {
    throw invalidField(field, `must have no name longer than ${MAX_NAME_BYTES} bytes`);
  }
  return resolved;
}

/** The same, for a path that goes into a daemon's configuration, which is text. */
export function pathInHome(account: { username: string }, path: string, field: string): string {
  if (hasEscapes(path)) throw invalidField(field, "must have only names that are UTF-8; rename the folder");
  return filePathInHome(account, path, field);
}
