// A package's user, such as postfix, has another number on each machine. So, as in tar, the names decide.
import type { Entry } from "../../homes/tar/entry.js";
import { localGroups, localUsers } from "../../host/machine/passwd.js";

type Numbers = Readonly<Record<string, number>>;

export interface Owners {
  readonly users: Numbers;
  readonly groups: Numbers;
}

export const localOwners = (): Owners => ({
  users: Object.fromEntries(localUsers().map(({ name, uid }) => [name, uid])),
  groups: Object.fromEntries(localGroups().map(({ name, gid }) => [name, gid])),
});

const renumbering = (before: Numbers, now: Numbers): Map<number, number> =>
  new Map(Object.entries(before).map(([name, id]) => [id, now[name] ?? id]));

/** An owner whose name this machine lacks keeps its number. */
export function withLocalOwners(before: Owners | undefined): (entry: Entry) => Entry {
  if (!before) return (entry) => entry;
  const now = localOwners();
  const [uids, gids] = [renumbering(before.users, now.users), renumbering(before.groups, now.groups)];
  return ({ owner, ...entry }) => ({
    ...entry,
    owner: owner && { uid: uids.get(owner.uid) ?? owner.uid, gid: gids.get(owner.gid) ?? owner.gid },
  });
}
