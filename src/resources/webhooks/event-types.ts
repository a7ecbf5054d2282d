import { invalidField, quote } from "../../contract/api-error.js";
import type { Module } from "../../core/module.js";

export const TEST_EVENT = "webhook.test";

/** By noun. One that no module declares still reaches the wildcards. */
export function eventTypesOf(modules: readonly Module[]): string[] {
  const subjects = modules
    .flatMap(({ announces = [] }) => announces)
    .sort((a, b) => (a.noun < b.noun ? -1 : 1));
  return subjects.flatMap(({ noun, verbs }) => verbs.map((verb) => `${noun}.${verb}`));
}

const nounOf = (type: string): string => type.replace(/\..*/, "");

export const patternsMatching = (type: string): string[] => [type, `${nounOf(type)}.*`, "*"];

/** Refuses a pattern that no event can match, since its webhook would wait in silence. */
export function readPatterns(patterns: readonly string[], types: readonly string[]): string[] {
  if (patterns.length === 0) throw invalidField("events", "must have one pattern at least");
  const known = new Set(types.flatMap(patternsMatching));
  const unknown = patterns.find((pattern) => !known.has(pattern));
  if (unknown === undefined) return [...new Set(patterns)];
  const related = types.filter((type) => nounOf(type) === nounOf(unknown));
  const hint =
    related.length > 0 ? `there are ${related.join(", ")}` : "GET /v1/webhook-events lists them all";
  throw invalidField("events", `has the unknown event ${quote(unknown)}; ${hint}`);
}
