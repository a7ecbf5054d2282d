import type { Expiry, Preset } from "../../../gen/records.js";
import { invalidField, quote } from "../../contract/api-error.js";
import { isScope, PRESETS } from "../../contract/scopes.js";
import { formatRange, parseRange } from "../../support/addresses.js";
import { DAY } from "../../support/time.js";

export function readScopes(scopes: readonly string[] = [], preset?: Preset): string[] {
  const unknown = scopes.find((scope) => !isScope(scope));
  if (unknown !== undefined) {
    throw invalidField("scopes", `has the unknown scope ${quote(unknown)}; GET /v1/scopes lists them all`);
  }
  const all = [...new Set([...scopes, ...(preset ? PRESETS[preset] : [])])];
  if (all.length === 0)
    throw invalidField("scopes", "must have one scope at least, unless a preset is given");
  return all;
}

export function readWhitelist(entries: readonly string[]): string[] {
  const cleaned = entries.map((entry) => {
    const range = parseRange(entry);
    if (!range)
      throw invalidField("ip_whitelist", `has ${quote(entry)}, which is no IP address or CIDR range`);
    return formatRange(range);
  });
  return [...new Set(cleaned)];
}

/** Null is never, and undefined is not given. */
export function readExpiry({ expires_in, expires_at }: Expiry, now: Date): Date | null | undefined {
  if (expires_in && expires_at) throw invalidField("expires_in", "and expires_at cannot both be given");
  if (expires_at && expires_at <= now) throw invalidField("expires_at", "must be in the future");
  if (expires_in) return new Date(now.getTime() + expires_in * DAY);
  return expires_at ?? (expires_in === 0 ? null : expires_at);
}
