import { setImmediate } from "node:timers/promises";
import { ApiError, invalidField, quote } from "../../contract/api-error.js";
import { readOwnerName } from "../domains/record-names.js";
import { DEFAULT_PRIORITIES, isReadable, readValue } from "./content.js";
import { assertNameSuitsType } from "./rules.js";
import { DEFAULT_TTL, type DnsRecordRow, MAX_RECORDS } from "./store.js";
import { requote } from "./txt.js";
import { mapHosts } from "./zone-hosts.js";
import { type Entry, entriesIn, isQuoted, type Token, ZoneSyntaxError } from "./zone-syntax.js";

type Values = Pick<
  DnsRecordRow,
  "type" | "name" | "full_name" | "content" | "served_content" | "ttl" | "priority"
>;
export type FileRecord = Values & { readonly line: number };

/** What a line takes from those before it. Names end in a dot. */
interface Context {
  readonly zone: string;
  origin: string;
  owner?: string;
  defaultTtl?: number;
  lastTtl?: number;
}

const MAX_TTL = 604_800;
const UNITS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };
/** Other calls are served between them. */
const ENTRIES_AT_ONCE = 200;

const fault = (problem: string): ApiError => new ApiError("INVALID_FIELD", problem);

/** Makes any refusal that `error` stands for name the line. */
export function atLine(line: number, error: unknown): unknown {
  if (!(error instanceof ApiError)) return error;
  const details = error.details.replace(/^content /, "its value ").replace(/^(name|priority) /, "its $1 ");
  const title = `Line ${line} of the zone file`;
  return new ApiError(error.reason, `content, line ${line}: ${details}`, { field: "content", title });
}

function readTtl(token: Token): number {
  const parts = /^(\d+[smhdw])*\d*$/i.test(token) ? [...token.toLowerCase().matchAll(/(\d+)(\D?)/g)] : [];
  const ttl = parts.reduce((sum, [, count, unit]) => sum + Number(count) * (UNITS[unit ?? ""] ?? 1), 0);
  if (ttl >= 1 && ttl <= MAX_TTL) return ttl;
  throw fault(`its TTL must be from 1 to ${MAX_TTL} seconds, not ${quote(token)}`);
}

function wholeName(name: Token, { origin, zone }: Context): string {
  if (name === "@") return origin;
  if (name.endsWith(".")) return name;
  if (`.${name}`.toLowerCase().endsWith(`.${zone}`))
    throw fault(`${quote(name)} has no last dot, so it would get ${origin} after it; add the dot`);
  return origin === "." ? `${name}.` : `${name}.${origin}`;
}

function obey([directive = "", value, extra]: readonly Token[], context: Context): void {
  const name = directive.toUpperCase();
  if (name !== "$ORIGIN" && name !== "$TTL")
    throw fault(`${quote(directive)} is not read; only $ORIGIN and $TTL are`);
  if (value === undefined || extra !== undefined) throw fault(`${name} takes one value`);
  if (name === "$TTL") context.defaultTtl = readTtl(value);
  else context.origin = wholeName(value, context);
}

function readContent(
  type: Values["type"],
  tokens: readonly Token[],
  context: Context,
): Pick<Values, "content" | "served_content" | "priority"> {
  if (type === "TXT" && tokens.length > 1 && !tokens.every(isQuoted))
    throw fault("its text has words outside quotes, which would lose the spaces between them");
  const words = type === "TXT" ? tokens.map((token) => (isQuoted(token) ? token : `"${token}"`)) : tokens;
  const value = readValue(
    type,
    mapHosts(type, words, (host) => wholeName(host, context)),
    undefined,
    context.zone,
  );
  if (type in DEFAULT_PRIORITIES && tokens.length === value.content.split(" ").length)
    throw fault("its value must start with a priority");
  const served_content = type === "TXT" ? requote(tokens) : value.served_content;
  return { ...value, served_content, priority: value.priority ?? null };
}

/** Undefined for the SOA, which the server keeps. */
function readRecord({ isIndented, tokens }: Entry, context: Context): Values | undefined {
  const rest = [...tokens];
  if (!isIndented) context.owner = wholeName(rest.shift() as Token, context);
  if (!context.owner) throw fault("it starts with white space, but no record before it has a name");
  const place = readOwnerName(context.owner, context.zone);

  const hasClass = /^IN$/i.test(rest[0] ?? "") && rest.shift();
  const ownTtl = /^\d/.test(rest[0] ?? "") ? readTtl(rest.shift() as Token) : undefined;
  if (!hasClass && /^IN$/i.test(rest[0] ?? "")) rest.shift();
  context.lastTtl = ownTtl ?? context.lastTtl;
  const type = rest.shift()?.toUpperCase() ?? "";
  if (type === "SOA" && place.name === "@") return undefined;
  if (!isReadable(type)) throw fault(`${quote(type)} is not a type of record that a zone here can have`);

  const ttl = ownTtl ?? context.defaultTtl ?? context.lastTtl ?? DEFAULT_TTL;
  const record = { type, ...place, ...readContent(type, rest, context), ttl };
  assertNameSuitsType(record);
  return record;
}

/** Reads a zone file (RFC 1035, section 5), and checks each record as the API would, by itself. */
export async function readZone(
  text: string,
  zone: string,
  warn: (text: string) => void,
): Promise<FileRecord[]> {
  const context: Context = { zone, origin: `${zone}.` };
  const records: FileRecord[] = [];
  let [line, count] = [1, 0];
  try {
    for (const entry of entriesIn(text.replace(/^\ufeff/, ""))) {
      ({ line } = entry);
      if (++count % ENTRIES_AT_ONCE === 0) await setImmediate();
      if (entry.tokens[0]?.startsWith("$")) {
        obey(entry.tokens, context);
        continue;
      }
      const record = readRecord(entry, context);
      if (!record) warn(`The SOA record on line ${line} was left out, since the server keeps its own`);
      else if (records.push({ ...record, line }) > MAX_RECORDS)
        throw fault(`a zone has ${MAX_RECORDS} records at most`);
    }
  } catch (error) {
    throw error instanceof ZoneSyntaxError
      ? atLine(error.line, fault(`it ${error.message}`))
      : atLine(line, error);
  }
  if (records.length === 0) throw invalidField("content", "must be a zone file with one record at least");
  return records;
}
