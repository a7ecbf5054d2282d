import { getDomain } from "tldts";
import { ApiError, invalidField } from "../../contract/api-error.js";
import type { Change } from "../../core/tenancy/change.js";
import { pathInHome } from "../accounts/home-path.js";
import {
  domainsBeneath,
  type HostedDomain,
  isBeneath,
  lockNameTree,
  MAX_NAME_LENGTH,
  nearestDomain,
  seesAll,
} from "./name-tree.js";

/** The longest name that a new zone holds is its contact's. */
const MAX_DOMAIN_LENGTH = MAX_NAME_LENGTH - "hostmaster.".length;

const taken = (details: string): ApiError => new ApiError("ALREADY_EXISTS", details, { field: "name" });

/** A new domain answers for its name and all beneath it, which would silence what `parent` has there. */
async function assertUnusedIn(change: Change, parent: HostedDomain, name: string): Promise<void> {
  if (name === `www.${parent.domain_name}`) throw taken(`${name} is served with ${parent.domain_name}`);
  // Unfiltered: the parent is known to be the owner's.
  const namesIn = (table: "subdomains" | "dns_records") =>
    change.unfiltered
      .selectFrom(table)
      .select("full_name")
      .where("domain_id", "=", parent.id)
      .where((where) => where.or([where("full_name", "=", name), isBeneath("full_name", name)]));

  const subdomain = await namesIn("subdomains").executeTakeFirst();
  if (subdomain)
    throw taken(`${subdomain.full_name} is a subdomain of ${parent.domain_name}; delete it first`);
  // An NS record at the name itself is the new zone's delegation.
  const record = await namesIn("dns_records")
    .where((where) => where.not(where.and({ type: "NS", full_name: name })))
    .executeTakeFirst();
  if (record) {
    const details = `The zone ${parent.domain_name} has a record for ${record.full_name}, which this domain would hide; delete it first`;
    throw new ApiError("CONFLICT", details, { field: "name" });
  }
}

/** Refuses a public suffix, and a name that would clash with another site's or take it over. */
export async function assertMayHost(change: Change, ownerId: string, name: string): Promise<void> {
  if (!getDomain(name, { extractHostname: false })) {
    throw invalidField("name", `is ${name}, a public suffix under which others register`);
  }
  if (name.length > MAX_DOMAIN_LENGTH) {
    throw invalidField(
      "name",
      `must have ${MAX_DOMAIN_LENGTH} characters at most, to leave room for its zone's names`,
    );
  }
  await lockNameTree(change, name);

  const nearest = await nearestDomain(change, name);
  if (nearest?.domain_name === name) throw taken("This domain is already on the server");
  if (nearest && nearest.user_id !== ownerId) {
    throw new ApiError("NOT_PERMITTED", `${name} is beneath a domain that belongs to another account`);
  }
  if (nearest) await assertUnusedIn(change, nearest, name);

  // Whoever holds the zone above can move its name servers, and so capture every name beneath it.
  const beneath = await domainsBeneath(change, name);
  if (!(await seesAll(change, beneath))) {
    const details = `${name} is above a domain that belongs to another account; a provider of both accounts can add it`;
    throw new ApiError("NOT_PERMITTED", details);
  }
  if (beneath.some(({ domain_name }) => domain_name === `www.${name}`)) {
    throw taken(`www.${name} is a domain of its own, and ${name} would be served under that name too`);
  }
}

/** A folder within the home that a web server's configuration can name between double quotes. */
export function documentRootIn(owner: { username: string }, path: string): string {
  if (/["\\$]/.test(path)) throw invalidField("document_root", 'must not contain ", \\ or $');
  return pathInHome(owner, path, "document_root");
}
