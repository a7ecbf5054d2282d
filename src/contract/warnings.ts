/** Holds a JSON list of strings, in ASCII, on every protocol. */
export const WARNINGS_HEADER = "x-warnings";

const MAX_COUNT = 100;
const MAX_LENGTH = 500;
/** Half of what nginx allows all of a reply's headers by default. */
const MAX_HEADER_LENGTH = 2048;

const more = (count: number): string => `And ${count} more ${count === 1 ? "warning" : "warnings"}`;

/** A call's warnings as its reply lists them: each once, and bounded in number and length. */
export function listWarnings(warnings: readonly string[]): string[] {
  const distinct = [...new Set(warnings)];
  const listed = distinct
    .slice(0, MAX_COUNT)
    .map((text) => (text.length > MAX_LENGTH ? `${text.slice(0, MAX_LENGTH)}…` : text).toWellFormed());
  return distinct.length > MAX_COUNT ? [...listed, more(distinct.length - MAX_COUNT)] : listed;
}

const asAscii = (text: string): string =>
  JSON.stringify(text).replace(/[^ -~]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);

/** As many warnings as fit, and then a count of the others. */
export function warningsHeader(warnings: readonly string[]): string {
  const count = new Set(warnings).size;
  const entries: string[] = [];
  let room = MAX_HEADER_LENGTH - `["${more(count)}"]`.length;
  for (const entry of listWarnings(warnings).slice(0, MAX_COUNT).map(asAscii)) {
    if (entry.length >= room) continue;
    room -= entry.length + 1;
    entries.push(entry);
  }
  if (entries.length < count) entries.push(asAscii(more(count - entries.length)));
  return `[${entries.join()}]`;
}
