import { posix } from "node:path";
import { ApiError, invalidField } from "../../contract/api-error.js";
import { isReserved, reservedName } from "../../homes/disk/confine.js";

const MAX_NAME_BYTES = 255;

/** The home as the account sees it, wherever it really is. */
export const homeOf = ({ username }: { username: string }): string => `/home/${username}`;

/** Normalises an absolute path, or one relative to the home. One that leaves the home is a 403. */
export function pathInHome(account: { username: string }, path: string, field: string): string {
  const home = homeOf(account);
  const resolved = posix.resolve(home, path);
  if (resolved !== home && !resolved.startsWith(`${home}/`)) {
    throw new ApiError("NOT_PERMITTED", `${field} must be within ${home}`, { field });
  }
  if (isReserved(resolved.split("/")[3] ?? "")) throw reservedName();
  if (resolved.split("/").some((name) => Buffer.byteLength(name) > MAX_NAME_BYTES)) {
    throw invalidField(field, `must have no name longer than ${MAX_NAME_BYTES} bytes`);
  }
  return resolved;
}
