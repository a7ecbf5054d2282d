/** Characters that take no room, and come along when text is copied from a page, a chat or a spreadsheet. */
const INVISIBLE = String.raw`\p{Default_Ignorable_Code_Point}\ufff9-\ufffb`;
/** Those that pass for a plain space. */
const BLANK = String.raw`\u00a0\u2000-\u200a\u202f\u205f\u2800`;
/** Joiners, selectors and tags are spelling after an emoji or a letter such as Persian's, and in a keycap. */
const SPELLING = String.raw`(?<=(?!\p{sc=Latin})[\p{L}\p{M}\p{Emoji}](?<![\0-\x7f${INVISIBLE}]))[\u200c\u200d\p{Variation_Selector}\u{e0020}-\u{e007f}]+|\ufe0f(?=\u20e3)`;

const UNSEEN = new RegExp(String.raw`(${SPELLING})|([${BLANK}])|[${INVISIBLE}\x7f-\x9f\u2028\u2029]`, "gu");

/** No cleaning could say what a line with one of these means. The last turns the text after it round. */
const DISRUPTIVE = /[\p{Cc}\u2028\u2029\u202e]/u;

export const isPlainAscii = (text: string): boolean => !/[^ -~]/.test(text);

const codePointOf = (char: string): string =>
  `U+${(char.codePointAt(0) as number).toString(16).toUpperCase().padStart(4, "0")}`;

/** The text as it looks: trimmed, with plain spaces, and without what cannot be seen. */
export function asSeen(text: string): string {
  if (isPlainAscii(text)) return text.trim();
  const seen = (char: string, spelling?: string, blank?: string): string =>
    spelling ?? (blank ? " " : DISRUPTIVE.test(char) ? char : "");
  return text.replace(UNSEEN, seen).trim();
}

/** Spells out what cannot be seen, as `<U+200B>`. */
export function showUnseen(text: string): string {
  return text.replace(UNSEEN, (char, spelling?: string) => spelling ?? `<${codePointOf(char)}>`);
}

/** The first character that breaks or steers a line, as `U+000A`. */
export function disruptionIn(text: string): string | undefined {
  const [char] = DISRUPTIVE.exec(text) ?? [];
  return char && codePointOf(char);
}

/** The first character that cannot be seen, as `U+200B`. */
export function unseenIn(text: string): string | undefined {
  for (const [char, spelling] of text.matchAll(UNSEEN)) if (!spelling) return codePointOf(char);
  return undefined;
}
