import { spawnSync } from "node:child_process";
import { existsSync, realpathSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { OperatorError } from "../../../support/errors.js";

export interface SystemUser {
  readonly uid: number;
  readonly gid: number;
}

const CANDIDATES = ["panelgate", "postgres", "nobody"];

function lookUp(name: string): SystemUser | undefined {
  const [uid, gid] = ["-u", "-g"].map((flag) =>
    Number.parseInt(spawnSync("id", [flag, name]).stdout?.toString(), 10),
  );
  return uid && gid !== undefined ? { uid, gid } : undefined;
}

/** PostgreSQL refuses to run as root. Returns whom root runs it as, and undefined for anyone else. */
export function databaseUser(cluster: string): SystemUser | undefined {
  if (process.getuid?.() !== 0) return undefined;
  const owner = statSync(cluster, { throwIfNoEntry: false });
  if (owner && owner.uid !== 0) return { uid: owner.uid, gid: owner.gid };
  for (const name of CANDIDATES) {
    const user = lookUp(name);
    if (user) return user;
  }
  throw new OperatorError("PostgreSQL cannot run as root: add a system user called panelgate.");
}

/** Checks the folders above the data folder, which are not ours to open up. */
export function assertReachable(dataDir: string, user: SystemUser): void {
  let nearest = dirname(existsSync(dataDir) ? realpathSync(dataDir) : dataDir);
  while (!existsSync(nearest)) nearest = dirname(nearest);
  for (let folder = realpathSync(nearest); folder !== "/"; folder = dirname(folder)) {
    const { mode, uid, gid } = statSync(folder);
    const searchBit = uid === user.uid ? 0o100 : gid === user.gid ? 0o010 : 0o001;
    if (!(mode & searchBit)) {
      throw new OperatorError(
        `PostgreSQL's user (uid ${user.uid}) cannot reach the data folder ${dataDir}, because it may not ` +
          `enter ${folder}: choose another --data-dir, such as /var/lib/panelgate.`,
      );
    }
  }
}
