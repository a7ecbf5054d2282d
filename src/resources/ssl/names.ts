import type { Reader } from "../../core/tenancy/reader.js";
import type { DomainRow } from "../domains/store.js";
import { subdomains } from "../subdomains/store.js";
import { pointInLife } from "./schedule.js";
import type { CertificateRow } from "./store.js";

/** The most that Let's Encrypt puts on one certificate. */
const MOST_NAMES = 100;
const LONGEST_NAME = 253;

/** The domain, its www, then its subdomains that have ssl_enabled, oldest first. */
export async function wantedNames(reader: Reader, { id, domain_name }: DomainRow): Promise<string[]> {
  const www = `www.${domain_name}`;
  // Unfiltered: www may be a domain of its own, in any account.
  const wwwDomain = await reader.unfiltered
    .selectFrom("domains")
    .select("id")
    .where("environment", "=", reader.caller.environment)
    .where("domain_name", "=", www)
    .executeTakeFirst();
  const hasWww = !wwwDomain && !domain_name.startsWith("www.") && www.length <= LONGEST_NAME;
  const secured = await reader.all(subdomains, { domain_id: id, ssl_enabled: true });
  const names = [domain_name, ...(hasWww ? [www] : []), ...secured.map(({ full_name }) => full_name)];
  return names.slice(0, MOST_NAMES);
}

/**
 * The names without which an order fails. An unattended renewal does not give up a name over a passing
 * fault, until the certificate is so near its end that all the other names are at stake.
 */
export function requiredNames(
  wanted: readonly string[],
  renewing: CertificateRow | undefined,
  now: Date,
): string[] {
  const kept = renewing && now.getTime() < pointInLife(renewing, 0.9) ? renewing.names : [];
  return wanted.filter((name, index) => index === 0 || kept.includes(name));
}
