import { hostname } from "node:os";
import { getDomain } from "tldts";
import { ApiError } from "../../contract/api-error.js";
import { cleanDomainName } from "../../contract/names.js";
import { getOwner } from "../../core/tenancy/accounts.js";
import { isAdministrator } from "../../core/tenancy/caller.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { list } from "../../support/setting-types.js";

export const domainSettings = {
  reservedNames: list(
    "more names that, with all beneath them, no customer can host (beside the server's own)",
    "domain names",
    cleanDomainName,
  ),
};

export interface OperatorNames {
  readonly reservedNames: readonly string[];
  readonly nameServers: readonly string[];
  readonly mailHostname: string | undefined;
  readonly acmeApiName: string | undefined;
  readonly publicUrl: string | undefined;
}

export function reservedBy(settings: OperatorNames, machine = hostname()): string[] {
  const { reservedNames, nameServers, mailHostname, acmeApiName, publicUrl = "" } = settings;
  const panel = URL.canParse(publicUrl) ? new URL(publicUrl).hostname : undefined;
  const own = [machine, mailHostname, acmeApiName, panel, ...nameServers].flatMap(
    (name) => cleanDomainName(name ?? "") ?? [],
  );
  // A machine that is called "dev" or "co.uk" does not own all that ends so.
  return [...reservedNames, ...own.filter((name) => getDomain(name, { extractHostname: false }))];
}

/**
 * Whoever hosts one of the operator's names gets its certificate and its mail. The owner's role decides, and not
 * the caller's, since a billing system adds what a customer has typed with an administrator's key.
 */
export async function assertNotReserved(
  reader: Reader,
  reserved: readonly string[],
  ownerId: string,
  served: readonly string[],
): Promise<void> {
  const name = served.find((each) => reserved.some((top) => `.${each}`.endsWith(`.${top}`)));
  if (!name || isAdministrator((await getOwner(reader, ownerId)).role)) return;
  const details = `${name} is reserved by the server's operator; only an administrator's own account can host it`;
  throw new ApiError("NOT_PERMITTED", details, { field: "name" });
}
