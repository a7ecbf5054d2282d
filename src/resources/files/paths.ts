import { posix } from "node:path";
import { ApiError, invalidField } from "../../contract/api-error.js";
import type { HomeOwner } from "../../homes/homes.js";
import { respell, unspell } from "../../support/file-names.js";
import { filePathInHome, homeOf } from "../accounts/home-path.js";

const MAX_NAME_BYTES = 255;

/** From a request's path to the one that operations take. */
export const relativePath = (owner: HomeOwner, path: string, field: string): string =>
  filePathInHome(owner, path, field).slice(homeOf(owner).length + 1);

export const absolutePath = (owner: HomeOwner, path: string): string => posix.join(homeOf(owner), path);

/** For a new name. Paths are taken as written, so that a file with any name can still be deleted. */
export function checkName(given: string, field: string): string {
  const name = respell(given);
  if (name.split("/").includes(".."))
    throw new ApiError("NOT_PERMITTED", `${field} must not lead out of its folder`, { field });
  if (name === "." || /[/\p{Cc}]/u.test(name))
    throw invalidField(field, "must be one name, with no slash or control character");
  if (Buffer.byteLength(unspell(name)) > MAX_NAME_BYTES)
    throw invalidField(field, `must have ${MAX_NAME_BYTES} bytes at most`);
  return name;
}
