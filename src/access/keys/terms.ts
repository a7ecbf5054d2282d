import { domainToASCII } from "node:url";
import type {
  CreateKeyRequest,
  DnsRecordPattern,
  Environment,
  Expiry,
  Preset,
  UpdateKeyRequest,
} from "../../../gen/records.js";
import { invalidField, quote } from "../../contract/api-error.js";
import { isScope, PRESETS } from "../../contract/scopes.js";
import { formatRange, parseRange } from "../../support/addresses.js";
import { DAY } from "../../support/time.js";
import type { KeyTerms } from "./store.js";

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

function readWhitelist(entries: readonly string[]): string[] {
  const cleaned = entries.map((entry) => {
    const range = parseRange(entry);
    if (!range)
      throw invalidField("ip_whitelist", `has ${quote(entry)}, which is no IP address or CIDR range`);
    return formatRange(range);
  });
  return [...new Set(cleaned)];
}

/** Null is never, and undefined is not given. */
function readExpiry({ expires_in, expires_at }: Expiry, now: Date): Date | null | undefined {
  if (expires_in && expires_at) throw invalidField("expires_in", "and expires_at cannot both be given");
  if (expires_at && expires_at <= now) throw invalidField("expires_at", "must be in the future");
  if (expires_in) return new Date(now.getTime() + expires_in * DAY);
  return expires_at ?? (expires_in === 0 ? null : expires_at);
}

const LABEL = "(?!-)[a-z0-9_-]{1,63}(?<!-)";
const RELATIVE_NAME = new RegExp(`^(\\*|${LABEL})(\\.${LABEL})*(\\.\\*)?$`);

function readPatternName(name: string): string {
  if (name === "@") return name;
  // With a last label that is a number, domainToASCII would read an IP address.
  const ascii = /[^\w.*\u0080-\u{10ffff}-]/u.test(name)
    ? ""
    : domainToASCII(`${name}.x`).slice(0, -".x".length);
  if (RELATIVE_NAME.test(ascii)) return ascii;
  throw invalidField(
    "dns_records",
    `has the name ${quote(name)}; give one within the zone, such as @, _acme-challenge or _acme-challenge.*`,
  );
}

function readRecordPatterns(patterns: readonly DnsRecordPattern[]): DnsRecordPattern[] {
  const cleaned = patterns.map(({ name, type }) => ({ name: readPatternName(name), ...(type && { type }) }));
  return [...new Map(cleaned.map((pattern) => [`${pattern.name} ${pattern.type}`, pattern])).values()];
}

export const readTerms = (request: CreateKeyRequest, environment: Environment, now: Date): KeyTerms => ({
  scopes: readScopes(request.scopes, request.preset),
  rate_limit_tier: request.rate_limit_tier ?? "starter",
  ip_whitelist: readWhitelist(request.ip_whitelist),
  expires_at: readExpiry(request, now) ?? null,
  require_nonce: request.require_nonce,
  environment: request.environment ?? environment,
  domain_ids: [...new Set(request.domain_ids)],
  dns_records: readRecordPatterns(request.dns_records),
});

export function editTerms(old: KeyTerms, request: Omit<UpdateKeyRequest, "id">, now: Date): KeyTerms {
  const { scopes, preset, ip_whitelist, domain_ids, dns_records } = request;
  const expiry = readExpiry(request, now);
  return {
    scopes: (scopes ?? preset) ? readScopes(scopes, preset) : old.scopes,
    rate_limit_tier: request.rate_limit_tier ?? old.rate_limit_tier,
    ip_whitelist: ip_whitelist ? readWhitelist(ip_whitelist) : old.ip_whitelist,
    expires_at: expiry === undefined ? old.expires_at : expiry,
    require_nonce: request.require_nonce ?? old.require_nonce,
    environment: old.environment,
    domain_ids: domain_ids ? [...new Set(domain_ids)] : old.domain_ids,
    dns_records: dns_records ? readRecordPatterns(dns_records) : old.dns_records,
  };
}
