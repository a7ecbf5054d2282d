// A file's name is bytes, and JSON and protobuf carry only Unicode. So a byte that is not UTF-8 is spelled as
// "␛" (U+241B) and two hex digits. "%" or a backslash would change the spelling of names that people have.
import { isUtf8 } from "node:buffer";

const ESCAPE = /␛([89A-F][0-9A-F])/;
/** In text with a character for each byte: what has the shape of a UTF-8 sequence, or else one high byte. */
const SEQUENCE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;

const escaped = (bytes: Buffer): string => bytes.toString("hex").toUpperCase().replace(/../g, "␛$&");

export const hasEscapes = (spelled: string): boolean => ESCAPE.test(spelled);

/** For what a caller sent, where an escape may already stand for its byte. */
export function escapeStrayBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes.toString("latin1").replace(SEQUENCE, (sequence) => {
    const own = Buffer.from(sequence, "latin1");
    return isUtf8(own) ? own.toString() : escaped(own);
  });
}

/** A name or path as the disk has it. No two have one spelling: a "␛" that would pass for an escape gets its own. */
export function spell(name: string | Buffer): string {
  if (typeof name === "string" && !hasEscapes(name)) return name;
  return Buffer.from(name)
    .toString("latin1")
    .split(/\xe2\x90\x9b(?=[89A-F][0-9A-F])/)
    .map((piece) => escapeStrayBytes(Buffer.from(piece, "latin1")))
    .join(escaped(Buffer.from("␛")));
}

/** The reverse of `spell`, as `node:fs` takes it. An escape is never ASCII, so it hides no slash, dot or NUL. */
export function unspell(spelled: string): string | Buffer {
  if (!hasEscapes(spelled)) return spelled;
  return Buffer.concat(spelled.split(ESCAPE).map((piece, at) => Buffer.from(piece, at % 2 ? "hex" : "utf8")));
}

/** The one spelling that a list gives, so that paths can be compared. */
export const respell = (spelled: string): string => spell(unspell(spelled));
