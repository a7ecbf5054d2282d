// The section "databases" of a part. A tar entry needs its size first, so a dump goes in as numbered pieces.

import { ApiError } from "../../contract/api-error.js";
import { MIB } from "../../contract/limits.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Entry } from "../../homes/tar/entry.js";
import type { Database, DatabaseServer } from "../databases/database-server.js";
import { databases } from "../databases/store.js";
import { type Count, inflatePart } from "./archive-file.js";
import { type PartHead, readSection } from "./part-format.js";
import type { SavedRecords } from "./save-records.js";
import type { PartRow } from "./store.js";
import type { Task } from "./task.js";

const PIECE_BYTES = 4 * MIB;

export type OpenPart = PartRow & PartHead;

const mariadbOf = ({ databaseServer, backup }: Task): DatabaseServer | undefined =>
  backup.environment === "live" ? databaseServer : undefined;

/** Those of a domain's databases that MariaDB holds, even if the back end has since been switched off. */
export async function findDumpable(task: Task, { tables }: SavedRecords): Promise<Database[]> {
  const ids = (tables.databases ?? []).map(({ id }) => id);
  const claims = ids.length > 0 ? await mariadbOf(task)?.listHeld() : undefined;
  return claims?.filter(({ id }) => ids.includes(id)) ?? [];
}

async function* inPieces(bytes: AsyncIterable<Buffer>): AsyncGenerator<{ content: Buffer[]; size: number }> {
  let piece = { content: [] as Buffer[], size: 0 };
  for await (const chunk of bytes) {
    piece.content.push(chunk);
    piece.size += chunk.length;
    if (piece.size < PIECE_BYTES) continue;
    yield piece;
    piece = { content: [], size: 0 };
  }
  if (piece.size > 0) yield piece;
}

export async function* dumpEntries(task: Task, dumpable: readonly Database[]): AsyncGenerator<Entry> {
  const modified = task.backup.created_at.getTime() * 1000;
  for (const { id, name } of dumpable) {
    let number = 0;
    for await (const piece of inPieces(mariadbOf(task)?.dump(id) as AsyncIterable<Buffer>)) {
      const path = `${name}/${String(++number).padStart(6, "0")}.sql`;
      yield { type: "file", path, mode: 0o600, modified, ...piece };
    }
    if (number === 0) throw new ApiError("CONFLICT", `The database ${name} was deleted during the backup`);
  }
}

export const dumpedIn = (parts: readonly OpenPart[]): string[] =>
  parts.flatMap(({ manifest }) => manifest.databases ?? []);

/** The rows that the parts' dumps belong to. Call it once the records have been restored. */
export async function findTargets(change: Change, parts: readonly OpenPart[]): Promise<Database[]> {
  const targets: Database[] = [];
  for (const name of dumpedIn(parts))
    for (const { id } of await change.all(databases, { database_name: name })) targets.push({ id, name });
  return targets;
}

/** Refuses before anything has been touched. */
export async function assertCanImport(task: Task): Promise<void> {
  const server = mariadbOf(task);
  if (!server || !task.settings.backEnds.includes("mariadb"))
    throw new ApiError("CONFLICT", "The archive holds databases, and the back end mariadb is off");
  await server.listHeld();
}

async function* dumpIn(task: Task, part: OpenPart, name: string, count: Count): AsyncGenerator<Buffer> {
  const tar = inflatePart(task.path, part, () => count(0));
  for await (const { path, content } of readSection(tar, "databases"))
    if (path.startsWith(`${name}/`)) yield* content;
}

export async function importDumps(
  task: Task,
  restore_id: string,
  { parts, targets }: { parts: readonly OpenPart[]; targets: readonly Database[] },
  count: Count,
): Promise<void> {
  for (const part of parts) {
    for (const database of targets.filter(({ name }) => part.manifest.databases?.includes(name)))
      await task.databaseServer?.load(restore_id, database, dumpIn(task, part, database.name, count));
  }
}
