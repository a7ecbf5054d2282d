import { pathOf } from "../../signing/target.js";

const MAX_LENGTH = 512;
const LIKE_A_CREDENTIAL = /[ps]k(?:_|%5f)(?:live|test)(?:_|%5f)\w+|[0-9a-f]{64,}/gi;

/** A request's path with nothing in it that a log must not hold. The query goes whole, since it can hold anything. */
export function loggablePath(target: string): string {
  return pathOf(target)
    .replace(LIKE_A_CREDENTIAL, "[masked]")
    .slice(0, MAX_LENGTH)
    .replace(/[^!-~]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`);
}
