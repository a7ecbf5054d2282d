import { type FieldRule, Format } from "../../gen/panelgate/v1/options_pb.js";
import { memoize } from "../support/memoize.js";
import { invalidField, quote } from "./api-error.js";
import { cleanDomainName, cleanEmailAddress } from "./names.js";
import { asSeen, disruptionIn, isPlainAscii, unseenIn } from "./unseen.js";

export const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

const DEFAULT_MAX_LENGTH = 255;
const PASSWORD_LENGTH = { min: 8, max: 1024 };

const CLEANERS: Partial<Record<Format, { clean(text: string): string | undefined; expects: string }>> = {
  [Format.UUID]: {
    clean: (text) => (UUID.test(text.toLowerCase()) ? text.toLowerCase() : undefined),
    expects: "a UUID",
  },
  [Format.EMAIL]: { clean: cleanEmailAddress, expects: "an e-mail address such as ana@example.com" },
  [Format.DOMAIN]: {
    clean: cleanDomainName,
    expects: "a domain name such as example.com, with no scheme, port or path",
  },
};

const patternOf = memoize((rule: FieldRule) => new RegExp(`^(?:${rule.pattern})$`, "u"));

/** A number that was sent for a string with a pattern. JSON's 8.0 is 8, which a version's pattern tells apart. */
export function numberAsText(value: number, rule: FieldRule): string {
  const [plain, version] = [String(value), `${value}.0`];
  return /^[1-9]$/.test(plain) && !patternOf(rule).test(plain) && patternOf(rule).test(version)
    ? version
    : plain;
}

export function lengthLimitsOf(rule: FieldRule): { min: number; max: number } {
  if (rule.format === Format.PASSWORD) return PASSWORD_LENGTH;
  return { min: Number(rule.min ?? 0), max: Number(rule.max ?? DEFAULT_MAX_LENGTH) };
}

function checkLength(text: string, rule: FieldRule, name: string): void {
  const { min, max } = lengthLimitsOf(rule);
  // Characters are counted only near a limit, where UTF-16 units could mislead.
  const nearLimit = text.length < 2 * min || (text.length > max && text.length <= 2 * max);
  const length = nearLimit ? [...text].length : text.length;
  if (length < min)
    throw invalidField(name, min === 1 ? "must not be empty" : `must have ${min} characters or more`);
  if (length > max) throw invalidField(name, `must have ${max} characters at most`);
}

function readLine(raw: string, { format }: FieldRule, name: string): string {
  if (isPlainAscii(raw)) return raw.trim();
  const text = format === Format.LITERAL ? raw.trim() : asSeen(raw);
  const control = disruptionIn(text);
  if (control) throw invalidField(name, `must be one line, without control characters, and has ${control}`);
  const unseen = format === Format.LITERAL && unseenIn(text);
  if (unseen) throw invalidField(name, `has the unseen character ${unseen}: ${quote(text)}`);
  return text;
}

/** Cleans and checks a string by its field's rule. */
export function readString(raw: string, rule: FieldRule, name: string): string {
  if (!raw.isWellFormed())
    throw invalidField(name, "must be valid Unicode, and has half of a surrogate pair");
  const verbatim = rule.format === Format.TEXT || rule.format === Format.PASSWORD;
  if (verbatim && raw.includes("\0")) throw invalidField(name, "must not contain a NUL character");

  let text = verbatim ? raw : readLine(raw, rule, name);
  checkLength(text, rule, name);
  if (rule.format === Format.LOWER_CASE) text = text.toLowerCase();

  const cleaner = CLEANERS[rule.format];
  const cleaned = cleaner ? cleaner.clean(text) : text;
  if (cleaned === undefined || (rule.pattern && !patternOf(rule).test(cleaned))) {
    throw invalidField(name, `must be ${rule.expects || cleaner?.expects}, not ${quote(text)}`);
  }
  return cleaned;
}
