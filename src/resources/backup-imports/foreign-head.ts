// The shape of a part's two JSON files. What the rows hold is for their categories to judge.
import { isUtf8 } from "node:buffer";
import { buffer } from "node:stream/consumers";
import { quote } from "../../contract/api-error.js";
import { isObject, type PlainRecord } from "../../contract/read-request.js";
import { isWithin } from "../../homes/disk/confine.js";
import type { Entry } from "../../homes/tar/entry.js";
import { FORMAT, type Manifest } from "../backups/part-format.js";
import type { SavedRecords } from "../backups/save-records.js";
import { LOST } from "../domains/losses.js";
import { badEntry, invalidArchive } from "./foreign-entries.js";

const MAX_LIST_LENGTH = 10_000;

type Test = (value: unknown) => boolean;

const isText = (value: unknown): value is string =>
  typeof value === "string" && value.isWellFormed() && !value.includes("\0");

const isNameList = (value: unknown): value is string[] =>
  Array.isArray(value) &&
  value.length <= MAX_LIST_LENGTH &&
  value.every(isText) &&
  new Set(value).size === value.length;

const areApart = (paths: string[]): boolean =>
  paths.every((path) => paths.every((other) => other === path || !isWithin(path, other)));

const isRow: Test = (row) => isObject(row) && isText(row.id);

const isLoss: Test = (each) =>
  isObject(each) && isText(each.name) && isText(each.loss) && Object.hasOwn(LOST, each.loss);

/** Typed by the manifest, so that a new field of it cannot pass unchecked. */
const MANIFEST: Record<keyof Manifest, Test> = {
  format: isText,
  version: (version) => Number.isInteger(version) && Number(version) >= 1,
  backup_id: isText,
  created_at: (time) => isText(time) && Date.parse(time) > 0 && Date.parse(time) < 2 ** 42,
  domain_name: isText,
  username: isText,
  paths: (paths) => isNameList(paths) && areApart(paths),
  databases: (names = []) => isNameList(names),
  mailboxes: (names = []) => isNameList(names),
  lost: (losses = []) => Array.isArray(losses) && losses.every(isLoss),
};

const RECORDS: Record<keyof SavedRecords, Test> = {
  domain: isRow,
  tables: (tables) =>
    isObject(tables) && Object.values(tables).every((rows) => Array.isArray(rows) && rows.every(isRow)),
};

async function readObject(entry: Entry): Promise<PlainRecord> {
  const bytes = await buffer(entry.content as AsyncIterable<Buffer>);
  try {
    const value = isUtf8(bytes) && JSON.parse(bytes.toString());
    if (isObject(value)) return value;
  } catch {}
  throw badEntry(entry, "is not a JSON object");
}

function assertShape(entry: Entry, value: PlainRecord, shape: Record<string, Test>): void {
  const unknown = Object.keys(value).find((name) => !Object.hasOwn(shape, name));
  if (unknown !== undefined)
    throw badEntry(entry, `has ${quote(unknown)}, which this Panelgate does not know`);
  for (const [name, test] of Object.entries(shape))
    if (!test(value[name])) throw badEntry(entry, `has no well-formed ${name}`);
}

export async function readManifest(entry: Entry): Promise<Manifest> {
  const value = await readObject(entry);
  if (value.format !== FORMAT.format) throw badEntry(entry, "is not that of a Panelgate backup");
  if (typeof value.version === "number" && value.version > FORMAT.version)
    throw invalidArchive(`The archive's format, version ${value.version}, needs a later Panelgate`);
  assertShape(entry, value, MANIFEST);
  return value as unknown as Manifest;
}

export async function readSavedRecords(entry: Entry): Promise<SavedRecords> {
  const value = await readObject(entry);
  assertShape(entry, value, RECORDS);
  return value as unknown as SavedRecords;
}
