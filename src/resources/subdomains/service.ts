import { posix } from "node:path";
import type { CreateSubdomainRequest } from "../../../gen/records.js";
import { assertUnbound } from "../../core/tenancy/caller.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import type { RowOf } from "../../core/tenancy/resource.js";
import { homeOf } from "../accounts/home-path.js";
import { assertNotReserved, type OperatorNames, reservedBy } from "../domains/reserved-names.js";
import { documentRootIn } from "../domains/rules.js";
import { domains, lockDomain, type OwnedDomain, under } from "../domains/store.js";
import { assertRoom } from "../plans/limits.js";
import { claimSubdomainName } from "./rules.js";
import { subdomains } from "./store.js";

/** A relative path starts at the subdomain's own folder. */
function documentRootOf({ owner, domain }: OwnedDomain, subdomainName: string, path: string): string {
  const folder = `${homeOf(owner)}/${domain.domain_name}/subdomains/${subdomainName}`;
  return documentRootIn(owner, posix.resolve(folder, path));
}

export async function addSubdomain(
  change: Change,
  { id, name, document_root = "public_html", php_version, ssl_enabled }: CreateSubdomainRequest,
): Promise<RowOf<typeof subdomains>> {
  const { domain, owner } = await lockDomain(change, id);
  if (document_root !== "public_html") assertUnbound(change.caller, "choose a document root");
  await assertRoom(change, owner, "max_subdomains");
  const names = await claimSubdomainName(change, domain, name);
  return change.insert(subdomains, {
    ...under(domain),
    ...names,
    document_root: documentRootOf({ owner, domain }, names.subdomain_name, document_root),
    php_version: php_version ?? domain.php_version,
    ssl_enabled,
  });
}

export function subdomainService({
  events,
  settings,
}: {
  events: Events;
  settings: OperatorNames;
}): Handlers<"SubdomainService"> {
  const reserved = reservedBy(settings);
  events.on(subdomains, "created", ({ row }, change) =>
    assertNotReserved(change, reserved, row.user_id, [row.full_name]),
  );
  events.on(domains, "deleted", ({ row }, change) => change.deleteAll(subdomains, { domain_id: row.id }));

  return {
    createSubdomain: (request, tenant) => tenant.change((change) => addSubdomain(change, request)),

    async listSubdomains(request, tenant) {
      const domain = await tenant.get(domains, request.id);
      return tenant.list(subdomains, request, { domain_id: domain.id });
    },

    getSubdomain: ({ id }, tenant) => tenant.get(subdomains, id),

    updateSubdomain: ({ id, document_root: path, ...values }, tenant) =>
      tenant.change(async (change) => {
        const place = await lockDomain(change, (await change.get(subdomains, id)).domain_id);
        const { subdomain_name, document_root: present } = await change.lock(subdomains, id);
        const document_root = path === undefined ? undefined : documentRootOf(place, subdomain_name, path);
        if (document_root && document_root !== present)
          assertUnbound(change.caller, "choose a document root");
        return change.update(subdomains, id, { ...values, document_root });
      }),

    deleteSubdomain: ({ id }, tenant) =>
      tenant.change(async (change) => {
        // Changes to a zone take turns on its domain's lock.
        await change.lock(domains, (await change.get(subdomains, id)).domain_id);
        return change.delete(subdomains, id);
      }),
  };
}
