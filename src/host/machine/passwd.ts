import { readFileSync } from "node:fs";
import { OperatorError } from "../../support/errors.js";

export interface SystemUser {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
  readonly home: string;
}

const entriesOf = (file: string): string[][] =>
  readFileSync(file, "utf8")
    .split("\n")
    .filter(Boolean)
    .map((line) => line.split(":"));

/** The machine's own users, which are the ones that useradd makes. */
export const localUsers = (): SystemUser[] =>
  entriesOf("/etc/passwd").map(([name = "", , uid, gid, , home = ""]) => ({
    name,
    uid: Number(uid),
    gid: Number(gid),
    home,
  }));

export function userNamed(name: string): SystemUser {
  const user = localUsers().find((each) => each.name === name);
  if (user) return user;
  throw new OperatorError(`There is no system user ${name}.`);
}

export const localGroups = (): { name: string; gid: number }[] =>
  entriesOf("/etc/group").map(([name = "", , gid]) => ({ name, gid: Number(gid) }));

export function groupId(name: string): number {
  const group = localGroups().find((each) => each.name === name);
  if (group) return group.gid;
  throw new OperatorError(`There is no system group ${name}.`);
}

export const groupName = (gid: number): string =>
  localGroups().find((each) => each.gid === gid)?.name ?? String(gid);
