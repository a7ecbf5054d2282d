/** A word, or a quoted string with its quotes. Escapes are still in it. */
export type Token = string;

/** One record or directive, which brackets may spread over several lines. */
export interface Entry {
  readonly line: number;
  /** It starts with white space, and so has the name of the record before. */
  readonly isIndented: boolean;
  readonly tokens: readonly Token[];
}

export class ZoneSyntaxError extends Error {
  constructor(
    readonly line: number,
    problem: string,
  ) {
    super(problem);
  }
}

const STRING = String.raw`"(?:[^"\\\r\n]|\\.)*"`;
/** A word may end in a string, as `alpn="h2,h3"` does. */
const PIECE = new RegExp(
  String.raw`\r\n?|\n|[ \t]+|;[^\r\n]*|[()]|${STRING}|(?:[^ \t\r\n;()"\\]|\\.)+(?:(?<==)${STRING})?|[^]`,
  "g",
);

export const isQuoted = (token: Token): boolean => token.startsWith('"');

/** Splits text in the syntax of RFC 1035, section 5.1, and drops its comments. */
export function* entriesIn(text: string): Generator<Entry> {
  let line = 1;
  let isOpen = false;
  let entry: { line: number; isIndented: boolean; tokens: Token[] } | undefined;
  for (const [piece] of `${text}\n`.matchAll(PIECE)) {
    entry ??= { line, isIndented: /^[ \t]/.test(piece), tokens: [] };
    if (piece === '"') throw new ZoneSyntaxError(line, "has a quote that is not closed on its line");
    if (piece === "\\") throw new ZoneSyntaxError(line, "has a backslash at the end of a line");
    if (piece === "(" || piece === ")") {
      if (isOpen === (piece === "(")) throw new ZoneSyntaxError(line, `has a ${piece} too many`);
      isOpen = !isOpen;
    } else if (/^[\r\n]/.test(piece)) {
      line++;
      if (isOpen) continue;
      if (entry.tokens.length > 0) yield entry;
      entry = undefined;
    } else if (!/^[ \t;]/.test(piece)) entry.tokens.push(piece);
  }
  if (entry) throw new ZoneSyntaxError(entry.line, "has a ( that is not closed");
}
