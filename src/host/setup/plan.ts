import { randomBytes } from "node:crypto";
import { lstat, readFile } from "node:fs/promises";
import { fixedPortOf } from "../../core/db/embedded/port.js";
import { ignoring } from "../../homes/disk/folder.js";
import { OperatorError } from "../../support/errors.js";
import type { DatabaseReader, NamedBackEnd, SetupEntry } from "../back-end/back-end.js";
import {
  authoritiesFileOf,
  authoritiesOf,
  passwordFileOf,
  readerAt,
  storedPassword,
} from "../back-end/database-reader.js";
import type { Host } from "../machine/layout.js";
import { groupId, groupName, userNamed } from "../machine/passwd.js";

const MARK = "Written by panelgate host setup, which will undo edits. Delete this line to keep them.";

export interface Step extends SetupEntry {
  readonly mode: number;
  /** A file is foreign when it lacks our mark. */
  readonly state: "missing" | "outdated" | "current" | "foreign";
}

export interface Plan {
  readonly steps: readonly Step[];
  readonly reader: DatabaseReader | undefined;
}

/** Throws until the package that makes the user or the group is installed. */
export const ownershipOf = ({ owner = "root", group = "root" }: SetupEntry): [uid: number, gid: number] => [
  userNamed(owner).uid,
  groupId(group),
];

export async function stepFor(entry: SetupEntry): Promise<Step> {
  const isFile = entry.content !== undefined;
  const content = isFile ? `${entry.comment ?? "#"} ${MARK}\n${entry.content}` : undefined;
  const step = { ...entry, content, mode: entry.mode ?? (isFile ? 0o644 : 0o755) };
  const stats = await lstat(entry.path).catch(ignoring("ENOENT"));
  if (!stats) return { ...step, state: "missing" };
  if (isFile ? !stats.isFile() : !stats.isDirectory()) return { ...step, state: "foreign" };
  const found = isFile ? await readFile(entry.path, "utf8") : undefined;
  if (found !== undefined && !found.split("\n", 1)[0]?.includes(MARK)) return { ...step, state: "foreign" };
  const [uid, gid] = ownershipOf(entry);
  const isSame =
    found === content && (stats.mode & 0o7777) === step.mode && stats.uid === uid && stats.gid === gid;
  return { ...step, state: isSame ? "current" : "outdated" };
}

/** What setup would write for a back end, and how each file stands. It changes nothing. */
export async function planFor(host: Host, backEnd: NamedBackEnd): Promise<Plan> {
  const { name, views } = backEnd;
  const { databaseUrl, dataDir, serverUser } = host.settings;
  const entries: SetupEntry[] = [];
  let reader: DatabaseReader | undefined;
  if (views) {
    const password = storedPassword(host, name) ?? randomBytes(24).toString("hex");
    const url = databaseUrl ?? `postgres://127.0.0.1:${await fixedPortOf(dataDir)}/postgres`;
    reader = readerAt(url, name, password, authoritiesFileOf(host, name));
    const { sslrootcert } = reader.parameters;
    if (sslrootcert) entries.push({ path: sslrootcert, content: authoritiesOf(url) });
    const group = groupName(userNamed(serverUser).gid);
    entries.push({ path: passwordFileOf(host, name), content: `${password}\n`, mode: 0o640, group });
  }
  const getReader = (): DatabaseReader => {
    if (reader) return reader;
    throw new OperatorError(`The back end ${name} has no views to read.`);
  };
  entries.push(...(await backEnd.configuration(host, getReader)));
  return { steps: await Promise.all(entries.map(stepFor)), reader };
}
