// A zip need not say what its names are written in, and some programs put backslashes between folders.
import { isUtf8 } from "node:buffer";
import { crc32 } from "node:zlib";
import type { Entry } from "yauzl";
import { invalidField, quote } from "../../contract/api-error.js";
import { fromRaw, isText, type RawPath, toRaw } from "../tar/entry.js";
import { EXTRAS, UNIX_HOST, UTF8_FLAG } from "./zip-records.js";

export type Decode = (name: Buffer) => string;

/** The upper halves of the code pages that TextDecoder lacks. */
const DOS_PAGES: Record<string, string> = {
  437:
    "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐" +
    "└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u00a0",
  850:
    "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø×ƒáíóúñÑªº¿®¬½¼¡«»░▒▓│┤ÁÂÀ©╣║╗╝¢¥┐" +
    "└┴┬├─┼ãÃ╚╔╩╦╠═╬¤ðÐÊËÈıÍÎÏ┘┌█▄¦Ì▀ÓßÔÒõÕµþÞÚÛÙýÝ¯´\u00ad±‗¾¶§÷¸°¨·¹³²■\u00a0",
};
const WINDOWS_PAGES: Record<string, string> = { 932: "shift_jis", 936: "gbk", 949: "euc-kr", 950: "big5" };
/** Info-ZIP's three fields for a Unix owner. Libraries state Unix as their system even on Windows, but add none. */
const UNIX_FIELDS = [0x5855, EXTRAS.unix, 0x7875];

export function decoderFor(encoding: string): Decode {
  const page = /^(?:cp|ibm|windows)?-?(\d+)$/.exec(encoding)?.[1] ?? "";
  const upper = DOS_PAGES[page];
  if (upper)
    return (name) => toRaw(name).replace(/[\x80-\xff]/g, (byte) => upper.charAt(byte.charCodeAt(0) - 0x80));
  let decoder: InstanceType<typeof TextDecoder>;
  try {
    decoder = new TextDecoder(WINDOWS_PAGES[page] ?? encoding, { fatal: true });
  } catch {
    throw invalidField(
      "encoding",
      `must be one such as cp437, cp850, cp866, shift_jis or gbk, not ${quote(encoding)}`,
    );
  }
  return (name) => {
    try {
      // Node 20 decodes windows-1252 as Latin-1, unless it streams.
      return decoder.decode(name, { stream: true }) + decoder.decode();
    } catch {
      throw invalidField("encoding", `does not fit the name ${quote(fromRaw(toRaw(name)))}`);
    }
  };
}

export const CP437 = decoderFor("cp437");

/** The name, if the entry says that it is UTF-8. */
function statedName({ fileNameRaw, generalPurposeBitFlag, extraFields }: Entry): Buffer | undefined {
  const field = extraFields.find(
    ({ id, data }) =>
      id === EXTRAS.unicodePath &&
      data.length > 5 &&
      data[0] === 1 &&
      data.readUInt32LE(1) === crc32(fileNameRaw),
  );
  return field?.data.subarray(5) ?? (generalPurposeBitFlag & UTF8_FLAG ? fileNameRaw : undefined);
}

const claimsUnix = (entry: Entry): boolean => entry.versionMadeBy >> 8 === UNIX_HOST;
const isFromUnix = (entry: Entry): boolean =>
  claimsUnix(entry) && entry.extraFields.some(({ id }) => UNIX_FIELDS.includes(id));

/** macOS and Info-ZIP store UTF-8 without saying so. */
export const lacksEncoding = (entry: Entry): boolean => !statedName(entry) && !isUtf8(entry.fileNameRaw);

/** CP437 is the format's default. Read in it, other encodings give symbols, or words that are mostly accents. */
export function readsAsCp437(entry: Entry): boolean {
  const words = CP437(entry.fileNameRaw).match(/[A-Za-z\x80-\uffff]+/g) ?? [];
  const isWestern = (word: string): boolean => {
    const accents = word.replace(/[A-Za-z]/g, "");
    const isCased = /^(\p{Lu}?\p{Ll}+|\p{Lu}+)$/u.test(word) && !/(?<![aeiouäöü])ß/i.test(word);
    return accents === "" || (/^[À-ÖØ-öø-ÿ]+$/.test(accents) && isCased && 2 * accents.length < word.length);
  };
  return !isFromUnix(entry) && words.every(isWestern);
}

/** Whether a backslash in its name could mean either thing. */
export const hasDoubtfulBackslash = (entry: Entry): boolean =>
  claimsUnix(entry) && !isFromUnix(entry) && /(?<![\x80-\xff])\\/.test(toRaw(entry.fileNameRaw));

/** With no `decode`, a name keeps its bytes. */
export function pathOf(entry: Entry, decode: Decode | undefined): RawPath {
  const name = toRaw(statedName(entry) ?? decode?.(entry.fileNameRaw) ?? entry.fileNameRaw);
  if (isFromUnix(entry) || (claimsUnix(entry) && name.includes("/"))) return name;
  // After a high byte, 0x5C can be the second half of a character in Shift-JIS, GBK or Big5.
  return name.replace(isText(name) ? /\\/g : /(?<![\x80-\xff])\\/g, "/");
}
