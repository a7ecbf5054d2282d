import { HOUR } from "../../support/time.js";

export interface Identifier {
  readonly type: string;
  readonly value: string;
}

/** An error as RFC 8555 words it. */
export interface Problem {
  readonly type?: string;
  readonly detail?: string;
  readonly identifier?: Identifier;
  readonly subproblems?: readonly Problem[];
}

/** Why the authority will not have each of some names. */
export type Failures = ReadonlyMap<string, string>;

/** The authority is away or busy, so the same order may pass later. */
export class AuthorityUnavailable extends Error {}

export class Refusal extends Error {
  readonly problem: Problem;

  constructor(problem: Problem) {
    super(problem.detail);
    this.problem = problem;
  }

  is(type: string): boolean {
    return this.problem.type === `urn:ietf:params:acme:error:${type}`;
  }
}

/** The authority asks to be left alone for `wait` ms. */
export class RateLimited extends Refusal {
  readonly wait: number;

  constructor(problem: Problem, wait = HOUR) {
    super(problem);
    this.wait = wait;
  }
}

/** Which of these names a problem is about. With only one at fault, authorities name it in their text alone. */
export function blamedAmong(names: readonly string[], { detail = "", subproblems }: Problem): Failures {
  const parts = (Array.isArray(subproblems) ? subproblems : []).flatMap(
    (part: Problem): [string, string][] =>
      part.identifier && names.includes(part.identifier.value)
        ? [[part.identifier.value, String(part.detail ?? detail)]]
        : [],
  );
  if (parts.length > 0) return new Map(parts);
  const words = detail.replace(/https?:\S+/g, "").match(/[\w-]+(\.[\w-]+)+/g) ?? ([] as string[]);
  return new Map(names.filter((name) => words.includes(name)).map((name) => [name, detail]));
}

/** Let's Encrypt's words for its limits on one set of names, and on one registered domain. */
export const limitsOnlyThisSet = ({ message }: RateLimited): boolean => /already issued/i.test(message);
