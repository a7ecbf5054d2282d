import { type FieldRule, Format } from "../../gen/panelgate/v1/options_pb.js";
import { asSeen } from "./unseen.js";

const TOKEN_FORMATS = [Format.LOWER_CASE, Format.UUID, Format.EMAIL, Format.DOMAIN];

/** In "192.0.2.0 255.255.255.0" the second is a mask, and must not pass for another address. */
const SEPARATOR = /[,;\r\n]|[ \t](?![ \t]|255\.)/;

const tokensIn = (text: string): string[] => asSeen(text).split(SEPARATOR).map(asSeen).filter(Boolean);

/**
 * Opens out the strings in a list whose entries can hold no separator, or the one string that was sent for it.
 * A string with no entry is left to be refused: it could mean "none" or "unchanged".
 */
export function splitTokens(value: unknown, { format }: FieldRule): unknown {
  if (!TOKEN_FORMATS.includes(format)) return value;
  const split = (each: unknown): unknown => {
    const tokens = typeof each === "string" ? tokensIn(each) : [];
    return tokens.length > 0 ? tokens : each;
  };
  if (!Array.isArray(value)) return split(value);
  const isJoined = (each: unknown): boolean => typeof each === "string" && /[,;\s]/.test(each);
  return value.some(isJoined) ? value.flatMap((each) => (isJoined(each) ? split(each) : [each])) : value;
}
