import type { Failures } from "../wire/calls.js";
import { defineCall } from "../wire/calls.js";
import {
  account,
  boolean,
  integer,
  listOf,
  optional,
  record,
  satisfying,
  text,
  uuid,
  type ValueOf,
} from "../wire/shapes.js";

/** mod_quotatab has no room for more. */
export const LONGEST_LIMITED_NAME = 80;

export const login = record({
  id: uuid,
  account,
  name: text("an FTP login's name", /[\w.@-]{1,400}/),
  /** The names that lead from the home to its folder. */
  folder: listOf(
    satisfying<string>(
      "a folder's name, on one line",
      (name) => typeof name === "string" && /^(?!\.\.?$)[^/\p{Cc}\p{Cs}]+$/u.test(name),
    ),
  ),
  suspended: boolean,
  /** A restore renames folders, and none must be made in its way. */
  restoring: boolean,
  /** What its folder may hold. */
  most_bytes: optional(integer(0, Number.MAX_SAFE_INTEGER)),
});
export type Login = ValueOf<typeof login>;

export interface Owner {
  readonly user_id: string;
  readonly uid: number;
  readonly gid: number;
  readonly home: string;
}

/** Makes the logins' users and folders, and ends the sessions of all but the unsuspended ones. */
export const PREPARE_LOGINS = defineCall<{ owners: Owner[]; failures: Failures }>()(
  "ftp.prepare",
  listOf(login),
);
