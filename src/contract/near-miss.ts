import type { DescMessage } from "@bufbuild/protobuf";
import { memoize } from "../support/memoize.js";
import { type Field, flatFieldsOf } from "./fields.js";

const MAX_NAME_LENGTH = 64;
const MAX_WORDS = 6;
const MAX_WORD_LENGTH = 12;

/** Singular, so that "ips" and "addresses" meet "ip" and "address". */
const stemOf = (word: string): string =>
  word.length > 2 ? word.replace(/ies$/, "y").replace(/(?<=ss|x)es$|(?<!s)s$/, "") : word;

/** The words of a name in any style: snake_case, camelCase, kebab-case or with spaces. */
function wordsOf(name: string): string[] {
  const spaced = name.normalize("NFKD").replace(/[\p{M}\p{Cf}]/gu, "");
  const words = spaced.replace(/(?<=[a-z])(?=[A-Z])/g, " ").toLowerCase();
  return words.match(/\p{L}+/gu) ?? [];
}

const stemsOf = (name: string): string[] => wordsOf(name).map(stemOf);
const squashed = (name: string): string => wordsOf(name).join("");

/** Words that say how much, in what unit or whether, but not of what. */
const FILLERS = stemsOf(`
  max maximum limit limited cap quota total count num number size amount value list id name
  b kb mb gb tb mib gib byte megabyte gigabyte percent pct bps mbps sec second day
  enable enabled disable disabled allow allowed permit permitted access restrict restricted restriction
  php require required only is has can use no of in at on to per for from the`);

/** Whether `edits` slips of the hand, at most, turn one text into the other. A swap of neighbours is one. */
function isWithin(a: string, b: string, edits: number, i = 0, j = 0): boolean {
  if (Math.abs(a.length - i - (b.length - j)) > edits) return false;
  for (; i < a.length && a[i] === b[j]; i++) j++;
  if (i === a.length || j === b.length) return true;
  if (edits === 0) return false;
  return (
    isWithin(a, b, edits - 1, i + 1, j + 1) ||
    isWithin(a, b, edits - 1, i + 1, j) ||
    isWithin(a, b, edits - 1, i, j + 1) ||
    (a[i] === b[j + 1] && a[i + 1] === b[j] && isWithin(a, b, edits - 1, i + 2, j + 2))
  );
}

const isTypoOf = (text: string, right: string): boolean =>
  isWithin(text, right, right.length < 4 ? 0 : right.length < 9 ? 1 : 2);

/** Short words differ by a letter without being related: "data" and "date". */
function among(words: readonly string[]): (stem: string) => boolean {
  const [exact, long] = [new Set(words), words.filter((word) => word.length >= 5)];
  return (stem) => exact.has(stem) || (stem.length >= 4 && long.some((word) => isWithin(stem, word, 1)));
}

/** Tells whether a name has one of the field's own words or cues, and besides them only fillers. */
const describes = memoize(({ name, rule }: Field) => {
  const [strong = "", weak = ""] = rule.cues.split("(");
  const fillers = new Set([...FILLERS, ...stemsOf(weak)]);
  const own = stemsOf([name, ...rule.alias].join(" ")).filter((word) => !fillers.has(word));
  const cues = new Set([...own, ...stemsOf(strong)]);

  /** For words that were run together, or cut in two: "maxdbs", "allow_list". */
  function spells(text: string, hasCue = false, parts = 4): boolean {
    if (text === "") return hasCue;
    for (let end = 1; parts > 0 && end <= Math.min(text.length, MAX_WORD_LENGTH); end++) {
      const stem = text.slice(0, end);
      const isCue = cues.has(stem);
      const rest = text.slice(end);
      if ((isCue || fillers.has(stem)) && spells(rest === "s" ? "" : rest, hasCue || isCue, parts - 1))
        return true;
    }
    return false;
  }
  const [isCue, isFiller] = [among([...cues]), among([...fillers])];
  return (stems: readonly string[]): boolean =>
    (stems.some(isCue) && stems.every((stem) => isCue(stem) || isFiller(stem))) || spells(stems.join(""));
});

const spellingsOf = memoize((message: DescMessage) =>
  flatFieldsOf(message).map((field) => ({ field, names: [field.name, ...field.rule.alias].map(squashed) })),
);

export const restrictionsOf: (message: DescMessage) => readonly Field[] = memoize((message) =>
  flatFieldsOf(message).filter(({ rule }) => rule.restricts),
);

/** The fields that an unknown name is plainly meant for. Only a restriction is known by other words too. */
export function fieldsMeantBy(name: string, message: DescMessage): Field[] {
  if (name.length > MAX_NAME_LENGTH) return [];
  const words = wordsOf(name);
  if (words.length > MAX_WORDS) return [];
  const [text, stems] = [words.join(""), words.map(stemOf)];
  const spelt = (matches: (right: string) => boolean): Field[] =>
    spellingsOf(message)
      .filter(({ names }) => names.some(matches))
      .map(({ field }) => field);

  const same = spelt((right) => right === text);
  if (same.length > 0) return same;
  const extended = spelt((right) => right.length >= 9 && text.startsWith(right));
  const described = restrictionsOf(message).filter(
    (field) => extended.includes(field) || describes(field)(stems),
  );
  return [...new Set([...described, ...spelt((right) => isTypoOf(text, right))])];
}
