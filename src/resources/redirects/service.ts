import type { CreateRedirectRequest } from "../../../gen/records.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import type { RowOf } from "../../core/tenancy/resource.js";
import { domains, under } from "../domains/store.js";
import { assertNoLoop, readDestination, readSourcePath } from "./rules.js";
import { redirects } from "./store.js";

export async function addRedirect(
  change: Change,
  { id, source_path, destination_url, redirect_type }: CreateRedirectRequest,
): Promise<RowOf<typeof redirects>> {
  // Locked, so that two halves of a loop cannot arrive together.
  const domain = await change.lock(domains, id);
  const route = {
    source_path: readSourcePath(source_path),
    destination_url: readDestination(destination_url, domain.domain_name),
  };
  const others = await change.all(redirects, { domain_id: id });
  assertNoLoop(route, others, domain.domain_name);
  return change.insert(redirects, { ...under(domain), ...route, redirect_type });
}

export function redirectService({ events }: { events: Events }): Handlers<"RedirectService"> {
  events.on(domains, "deleted", ({ row }, change) => change.deleteAll(redirects, { domain_id: row.id }));

  return {
    createRedirect: (request, tenant) => tenant.change((change) => addRedirect(change, request)),

    async listRedirects(request, tenant) {
      const domain = await tenant.get(domains, request.id);
      return tenant.list(redirects, request, { domain_id: domain.id });
    },

    deleteRedirect: ({ id }, tenant) => tenant.change((change) => change.delete(redirects, id)),
  };
}
