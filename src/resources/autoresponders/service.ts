import type { CreateAutoresponderRequest } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import type { RowOf } from "../../core/tenancy/resource.js";
import { domains, lockDomain, under } from "../domains/store.js";
import { mailboxes } from "../email/store.js";
import { autoresponders } from "./store.js";

export async function addAutoresponder(
  change: Change,
  { id, ...values }: CreateAutoresponderRequest,
): Promise<RowOf<typeof autoresponders>> {
  const { domain } = await lockDomain(change, id);
  if ((await change.lock(mailboxes, values.email_account_id)).domain_id !== domain.id)
    throw invalidField("email_account_id", `must be a mailbox of ${domain.domain_name}`);
  return change.insert(autoresponders, { ...under(domain), ...values });
}

export function autoresponderService({ events }: { events: Events }): Handlers<"AutoresponderService"> {
  events.on(mailboxes, "deleted", ({ row }, change) =>
    change.deleteAll(autoresponders, { email_account_id: row.id }),
  );

  return {
    createAutoresponder: (request, tenant) => tenant.change((change) => addAutoresponder(change, request)),

    async listAutoresponders({ id, ...paging }, tenant) {
      return tenant.list(autoresponders, paging, { domain_id: (await tenant.get(domains, id)).id });
    },

    deleteAutoresponder: ({ id }, tenant) => tenant.change((change) => change.delete(autoresponders, id)),
  };
}
