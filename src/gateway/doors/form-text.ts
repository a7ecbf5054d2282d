// Busboy takes a form's names and values for UTF-8 and puts U+FFFD for the rest, so two files could become one.
import type { EventEmitter } from "node:events";
import type { BusboyInstance } from "@fastify/busboy";
import { escapeStrayBytes } from "../../support/file-names.js";

const EXTENDED_NAME = /(;\s*filename\*=)([\w-]+)'[\w-]*'([^\s;]*)/i;
/** Old browsers send the file's whole path. Any other backslash is part of a name. */
const WINDOWS_PATH = /^([a-z]:|\.{0,2})\\/i;

/** `raw` has a character for each byte. What its charset cannot read stays bytes. */
export function formText(raw: string, charset: string): string {
  const bytes = Buffer.from(raw, "latin1");
  try {
    // Node 20 decodes windows-1252 as Latin-1, unless it streams.
    const decoder = new TextDecoder(charset, { fatal: true, ignoreBOM: true });
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return escapeStrayBytes(bytes);
  }
}

function asUtf8(disposition: string): string {
  const recoded = disposition
    .replace(EXTENDED_NAME, (_, key: string, charset: string, value: string) => {
      const raw = value.replace(/%([0-9a-f]{2})/gi, (_, hex) => Buffer.from(hex, "hex").toString("latin1"));
      return `${key}UTF-8''${encodeURIComponent(formText(raw, charset)).replaceAll("'", "%27")}`;
    })
    // Browsers escape no backslash, and a name in Shift-JIS can end in one.
    .replace(/(?<!\\)\\"$/, '\\\\"');
  return Buffer.from(formText(recoded, "utf-8")).toString("latin1");
}

/**
 * Rewrites each part's headers before Busboy reads them, for which it has no option. A field then arrives
 * undecoded, with its charset in place of its media type.
 */
export function keepBytes(parser: BusboyInstance): void {
  const splitter = (parser as unknown as { _parser: { parser: EventEmitter } })._parser.parser;
  splitter.prependListener("part", (part: EventEmitter) =>
    part.on("header", (headers: Record<string, string[]>) => {
      const [, charset = "utf-8"] = /;\s*charset\s*=\s*"?([\w-]+)/i.exec(`${headers["content-type"]}`) ?? [];
      headers["content-type"] = [`${charset}; charset=latin1`];
      headers["content-disposition"] &&= headers["content-disposition"].map(asUtf8);
    }),
  );
}

/** A part's filename, less any folders. */
export function ownName(filename: string): string {
  const name = filename.split(WINDOWS_PATH.test(filename) ? /[\\/]/ : "/").at(-1) as string;
  return name === "." || name === ".." ? "" : name;
}
