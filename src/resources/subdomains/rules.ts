import { ApiError, invalidField, quote } from "../../contract/api-error.js";
import { cleanHostName } from "../../contract/names.js";
import type { Change } from "../../core/tenancy/change.js";
import { lockNameTree, nearestDomain, shadowing } from "../domains/name-tree.js";
import { readOwnerName } from "../domains/record-names.js";
import type { DomainRow } from "../domains/store.js";

/** Cleans a subdomain's name, and refuses one that a domain or its www has. Holds until the change ends. */
export async function claimSubdomainName(
  change: Change,
  domain: DomainRow,
  given: string,
): Promise<{ subdomain_name: string; full_name: string }> {
  const { name, full_name } = readOwnerName(given, domain.domain_name);
  if (name.startsWith("*"))
    throw invalidField(
      "name",
      "cannot be a wildcard, since each site has one name; add the subdomains one by one",
    );
  if (name === "@" || !cleanHostName(full_name)) {
    throw invalidField("name", `must be letters, digits and hyphens, such as shop, not ${quote(given)}`);
  }
  if (name === "www") {
    throw new ApiError("ALREADY_EXISTS", `${full_name} is served with ${domain.domain_name}`, {
      field: "name",
    });
  }
  await lockNameTree(change, full_name);
  const nearest = await nearestDomain(change, full_name);
  if (nearest && nearest.id !== domain.id) throw shadowing(domain, nearest, full_name);
  return { subdomain_name: name, full_name };
}
