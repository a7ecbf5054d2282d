import type { CreateDomainRequest, UpdateDomainRequest } from "../../../gen/records.js";
import { accounts, getOwner, lockOwner } from "../../core/tenancy/accounts.js";
import { assertUnbound } from "../../core/tenancy/caller.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { assertMayLift, lifting, suspension } from "../../core/tenancy/suspension.js";
import { homeOf } from "../accounts/home-path.js";
import { assertRoom } from "../plans/limits.js";
import { defaultPhpVersion, type PhpDefaults } from "./php-versions.js";
import { assertNotReserved, type OperatorNames, reservedBy } from "./reserved-names.js";
import { assertMayHost, documentRootIn } from "./rules.js";
import { type DomainRow, domains } from "./store.js";

export async function addDomain(
  change: Change,
  { name, user_id, php_version, web_server, force_https = true }: CreateDomainRequest,
): Promise<DomainRow> {
  const owner = await lockOwner(change, user_id);
  await assertRoom(change, owner, "max_domains");
  await assertMayHost(change, owner.id, name);
  const document_root = `${homeOf(owner)}/${name}/public_html`;
  return change.insert(domains, {
    php_version,
    web_server,
    force_https,
    user_id: owner.id,
    domain_name: name,
    document_root,
  });
}

export async function changeDomain(
  change: Change,
  { id, document_root, ...values }: UpdateDomainRequest,
): Promise<DomainRow> {
  const domain = await change.lock(domains, id);
  const owner = await getOwner(change, domain.user_id);
  const folder = document_root ? documentRootIn(owner, document_root) : undefined;
  if (folder && folder !== domain.document_root) assertUnbound(change.caller, "choose a document root");
  return change.update(domains, id, { ...values, document_root: folder });
}

export function domainService({
  events,
  settings,
}: {
  events: Events;
  settings: PhpDefaults & OperatorNames;
}): Handlers<"DomainService"> {
  const reserved = reservedBy(settings);
  events.on(domains, "created", ({ row: { user_id, domain_name } }, change) =>
    assertNotReserved(change, reserved, user_id, [domain_name, `www.${domain_name}`]),
  );
  events.on(accounts, "deleted", ({ row }, change) => change.deleteAll(domains, { user_id: row.id }));

  return {
    async createDomain(request, tenant) {
      const php_version = request.php_version ?? (await defaultPhpVersion(settings));
      return tenant.change(async (change) => {
        const domain = await addDomain(change, { ...request, php_version });
        if (request.ssl_type === "lets_encrypt")
          await change.announce(domains, "certificate_requested", domain);
        return domain;
      });
    },

    listDomains: (request, tenant) => tenant.list(domains, request, { user_id: request.user_id }),

    async listAccountDomains(request, tenant) {
      const owner = await getOwner(tenant, request.id);
      return tenant.list(domains, request, { user_id: owner.id });
    },

    getDomain: ({ id }, tenant) => tenant.get(domains, id),

    updateDomain: (request, tenant) => tenant.change((change) => changeDomain(change, request)),

    deleteDomain: ({ id }, tenant) =>
      tenant.change(async (change) => {
        assertMayLift(change.caller, await change.lock(domains, id));
        return change.delete(domains, id);
      }),

    suspendDomain: ({ id, reason }, tenant) =>
      tenant.change(async (change) => {
        const domain = await change.lock(domains, id);
        return change.update(domains, id, suspension(change.caller, domain, reason), "suspended");
      }),

    unsuspendDomain: ({ id }, tenant) =>
      tenant.change(async (change) => {
        const domain = await change.lock(domains, id);
        return change.update(domains, id, lifting(change.caller, domain), "unsuspended");
      }),
  };
}
