import { invalidField } from "../../contract/api-error.js";
import { readNumber, refuse, tokensIn } from "./parts.js";

interface Layout {
  readonly example: string;
  /** The name and the greatest value of each number before the digest's type. */
  readonly numbers: readonly (readonly [string, number])[];
  /** By the digest's type, its number of hexadecimal digits. 0 is any. */
  readonly digits: Readonly<Record<number, number>>;
}

/** Reads numbers and then a digest, which tools print in groups. */
const digestReader =
  ({ example, numbers, digits }: Layout) =>
  (text: string): string => {
    const tokens = tokensIn(text);
    const [kind, ...groups] = tokens.slice(numbers.length);
    const hex = groups.join("").toLowerCase();
    if (!/^([0-9a-f]{2}){1,8192}$/.test(hex)) refuse(`${example} in hexadecimal`, text);
    const values = numbers.map(([name, most], index) => readNumber(tokens[index], name, most));
    const type = readNumber(kind, "digest type", 255);
    const wanted =
      digits[type] ?? refuse(`of the digest type ${Object.keys(digits).join(", ")}`, String(type));
    if (wanted > 0 && hex.length !== wanted)
      throw invalidField(
        "content",
        `must have ${wanted} hexadecimal digits for its digest type, not ${hex.length}`,
      );
    return [...values, type, hex].join(" ");
  };

export const readTlsa = digestReader({
  example: "a usage, a selector, a matching type, and the data",
  numbers: [
    ["usage", 3],
    ["selector", 1],
  ],
  digits: { 0: 0, 1: 64, 2: 128 },
});

export const readSshfp = digestReader({
  example: "an algorithm, a fingerprint's type, and the fingerprint",
  numbers: [["key algorithm", 6]],
  digits: { 1: 40, 2: 64 },
});

export const readDs = digestReader({
  example: "a key tag, an algorithm, a digest's type, and the digest",
  numbers: [
    ["key tag", 65535],
    ["key algorithm", 255],
  ],
  digits: { 1: 40, 2: 64, 4: 96 },
});
