import { isUtf8 } from "node:buffer";
import { invalidField, quote } from "../../contract/api-error.js";
import { unseenIn } from "../../contract/unseen.js";
import { tokensIn } from "./parts.js";
import { isQuoted, type Token } from "./zone-syntax.js";

const MAX_BYTES = 8192;

/** What shows that plain text was cut out of a zone file or a page, and so is not what should be published. */
const LEFTOVERS: readonly (readonly [RegExp, string])[] = [
  [
    /^(\S+\s+){0,3}(IN\s+(\d+\s+)?TXT\s|TXT\s+["(])/i,
    "is a zone file's whole line; send only the text after TXT",
  ],
  [/\\([;"]|\d{3})/, "has a zone file's escape, but is not in quotes; drop the backslash, or quote the text"],
  [
    /^[“”„‟«»‘’]|[“”„‟«»]$|^['`].*['`]$/s,
    'has a quote at its start or end that is not a plain "; drop the quotes',
  ],
  [
    /^[^"]*"\s+"|^[^"]*("[^"]*"[^"]*)*"\s*(\)\s*)?(;[^"]*)?$/,
    "has a stray quote; drop it, or quote the whole text and escape it",
  ],
];

/** One character per byte: DNS counts and escapes bytes. */
const bytesOf = (text: string): string => Buffer.from(text).toString("latin1");

/** The bytes of a zone file's string. */
export function unescaped(token: Token): Buffer {
  const text = bytesOf(isQuoted(token) ? token.slice(1, -1) : token).replace(
    /\\(?:([01]\d\d|2[0-4]\d|25[0-5])|(.))/gs,
    (_, code, sign) => sign ?? String.fromCharCode(Number(code)),
  );
  return Buffer.from(text, "latin1");
}

function unquote(given: string): string {
  const tokens = tokensIn(given);
  if (!tokens.every(isQuoted))
    throw invalidField("content", "starts with a quote, so it must be quoted strings and nothing else");
  const bytes = Buffer.concat(tokens.map(unescaped));
  if (!isUtf8(bytes)) throw invalidField("content", "must have escapes that spell UTF-8");
  return bytes.toString();
}

function asPlain(given: string): string {
  const [, problem] = LEFTOVERS.find(([sign]) => sign.test(given)) ?? [];
  if (problem) throw invalidField("content", problem);
  return given;
}

/** Takes plain text, or a zone file's quoted strings, which are joined as SPF and DKIM join them. */
export function readTxt(given: string): string {
  const unseen = unseenIn(given);
  if (unseen) throw invalidField("content", `has the unseen character ${unseen}: ${quote(given)}`);
  const text = /^\(?\s*"/.test(given) ? unquote(given) : asPlain(given);
  if (/\p{Cc}/u.test(text)) throw invalidField("content", "must be one line, without control characters");
  const size = Buffer.byteLength(text);
  if (size === 0 || size > MAX_BYTES)
    throw invalidField("content", `must have 1 to ${MAX_BYTES} bytes, not ${size}`);
  return text;
}

/** As a zone file has it: quoted ASCII strings of 255 bytes at most. */
export function quoteTxt(text: string | Buffer): string {
  const escaped = (byte: string): string => `\\${String(byte.charCodeAt(0)).padStart(3, "0")}`;
  const strings = Buffer.from(text)
    .toString("latin1")
    .match(/.{1,255}/gs) ?? [""];
  return strings.map((string) => `"${string.replace(/[^ -~]|["\\]/g, escaped)}"`).join(" ");
}

/** Keeps a zone file's strings apart, since some readers of TXT take each by itself. */
export const requote = (tokens: readonly Token[]): string => tokens.map(unescaped).map(quoteTxt).join(" ");
