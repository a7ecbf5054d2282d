// What the values of several types of record are made of.
import { invalidField, quote } from "../../contract/api-error.js";
import { readTarget } from "../domains/record-names.js";
import { entriesIn, type Token, ZoneSyntaxError } from "./zone-syntax.js";

export function refuse(expected: string, text: string): never {
  throw invalidField("content", `must be ${expected}, not ${quote(text)}`);
}

/** A value as it is pasted from a zone file: brackets, line breaks and comments fall away. */
export function tokensIn(text: string): Token[] {
  try {
    return [...entriesIn(text)].flatMap(({ tokens }) => tokens);
  } catch (error) {
    throw error instanceof ZoneSyntaxError ? invalidField("content", error.message) : error;
  }
}

export function readNumber(text: string | undefined, part: string, most = 65535): number {
  if (/^\d{1,5}$/.test(text ?? "") && Number(text) <= most) return Number(text);
  throw invalidField("content", `must have a ${part} from 0 to ${most}, not ${quote(text ?? "")}`);
}

/** "." says that there is no such service. */
export const readServer = (text: string, zone: string): string =>
  text === "." ? text : readTarget(text, zone);

export const isBase64 = (text: string): boolean =>
  text !== "" && Buffer.from(text, "base64").toString("base64") === text;
