import type { ErrorReason } from "../../../gen/records.js";
import { ApiError, lostRace, quote } from "../../contract/api-error.js";
import { codeOf } from "../../support/errors.js";

/** A path in a home, for an error. The home's real place is never told. */
export const shown = (path: string): string => quote(path === "" ? "~" : `~/${path}`);

export const noSuchPath = (path: string): ApiError =>
  new ApiError("NOT_FOUND", `Nothing is at ${shown(path)}`);

export const leavesHome = (path: string): ApiError =>
  new ApiError("NOT_PERMITTED", `${shown(path)} leads out of the account's home`);

export const pathTaken = (path: string): ApiError =>
  new ApiError("ALREADY_EXISTS", `${shown(path)} already exists`);

type Refusal = readonly [ErrorReason, string];

const CHANGED: Refusal = ["CONFLICT", "Something else changed the files meanwhile; try again"];
const DENIED: Refusal = ["NOT_PERMITTED", "The permissions of a file or folder do not allow this"];

const SYSTEM_REFUSALS: Record<string, Refusal> = {
  ENOENT: ["NOT_FOUND", "A file or folder is no longer there"],
  EEXIST: CHANGED,
  EINVAL: CHANGED,
  EISDIR: CHANGED,
  ELOOP: CHANGED,
  ENOTDIR: CHANGED,
  ENOTEMPTY: CHANGED,
  ENXIO: CHANGED,
  EACCES: DENIED,
  EPERM: DENIED,
  EXDEV: ["CONFLICT", "The path is on another file system than the home"],
  ENAMETOOLONG: ["INVALID_FIELD", "path has a name that is too long for the file system"],
  EDQUOT: ["PLAN_LIMIT_REACHED", "The file system's quota for the account is used up"],
  ENOSPC: ["UNAVAILABLE", "The server's disk is full"],
};

/** The refusal for a system error that a tenant's files can cause. Any other error stays as it is. */
export function asRefusal(error: unknown): unknown {
  const refusal = SYSTEM_REFUSALS[codeOf(error) ?? ""];
  if (refusal === CHANGED) return lostRace(refusal[1]);
  return refusal ? new ApiError(...refusal) : error;
}
