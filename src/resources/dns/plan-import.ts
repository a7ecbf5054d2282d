import { standsFor } from "./giving-way.js";
import { atLine, type FileRecord } from "./read-zone.js";
import { assertCnameAlone, assertNullMxAlone, type Candidate } from "./rules.js";
import type { DnsRecordRow } from "./store.js";

/** What it takes to bring a zone in line with a file. */
export interface Plan {
  readonly added: readonly FileRecord[];
  readonly removed: readonly DnsRecordRow[];
  /** Records that the zone has with another TTL. */
  readonly retimed: readonly { readonly id: string; readonly ttl: number }[];
  readonly unchanged: number;
  /** Records that are not in the file, and stay beside new ones of their name and type. */
  readonly rivals: readonly DnsRecordRow[];
}

/** As the unique index has it. */
const identityOf = ({ name, type, priority, content }: FileRecord | DnsRecordRow): string =>
  `${name} ${type} ${priority} ${content}`;

const setOf = ({ name, type }: Candidate): string => `${name} ${type}`;

/** One of each kind is enough for the rules, however many records share a name. */
function assertCompatible(staying: readonly Candidate[], added: readonly FileRecord[]): void {
  const kinds = new Map<string, Map<string, Candidate>>();
  function note(record: Candidate): void {
    const atName = kinds.get(record.name) ?? new Map();
    kinds.set(record.name, atName.set(`${record.type} ${record.content === "."}`, record));
  }
  staying.forEach(note);
  for (const record of added) {
    const neighbours = [...(kinds.get(record.name)?.values() ?? [])];
    try {
      assertCnameAlone(record, neighbours);
      assertNullMxAlone(record, neighbours);
    } catch (error) {
      throw atLine(record.line, error);
    }
    note(record);
  }
}

export function planImport(
  present: readonly DnsRecordRow[],
  file: readonly FileRecord[],
  replace: boolean,
): Plan {
  // A record that a file has twice is one record, as it is to any name server.
  const wanted = new Map(file.map((record) => [identityOf(record), record]));
  const known = new Set(present.map(identityOf));
  const added = [...wanted.values()].filter((record) => !known.has(identityOf(record)));
  const hasNameServers = file.some(({ name, type }) => name === "@" && type === "NS");

  function goes(row: DnsRecordRow): boolean {
    if (row.type === "SOA" || wanted.has(identityOf(row))) return false;
    if (row.name === "@" && row.type === "NS") return replace && hasNameServers;
    return replace || (row.gives_way && added.some((record) => standsFor(record, row)));
  }
  const removed = new Set(present.filter(goes));
  const staying = present.filter((row) => !removed.has(row));
  assertCompatible(staying, added);

  const retimed = staying.flatMap((row) => {
    const ttl = wanted.get(identityOf(row))?.ttl ?? row.ttl;
    return ttl === row.ttl ? [] : [{ id: row.id, ttl }];
  });
  const joined = new Set(added.map(setOf));
  return {
    added,
    removed: [...removed],
    retimed,
    unchanged: wanted.size - added.length - retimed.length,
    rivals: staying.filter((row) => !wanted.has(identityOf(row)) && joined.has(setOf(row))),
  };
}
