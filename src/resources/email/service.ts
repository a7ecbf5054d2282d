import type { CreateEmailForwarderRequest } from "../../../gen/records.js";
import { ApiError, invalidField } from "../../contract/api-error.js";
import { getOwner } from "../../core/tenancy/accounts.js";
import { isAdministrator } from "../../core/tenancy/caller.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import type { RowOf } from "../../core/tenancy/resource.js";
import { assertMayLift } from "../../core/tenancy/suspension.js";
import { domains, lockDomain, under } from "../domains/store.js";
import { updateAccess } from "../logins/update-access.js";
import { assertRoom } from "../plans/limits.js";
import type { MailServer, MailSettings } from "./mail-server.js";
import {
  assertDeliverable,
  hashMailboxPassword,
  mailboxAddress,
  newMailboxAddress,
  readDestinations,
  sourceAddress,
} from "./rules.js";
import { forwarders, mailboxes } from "./store.js";

export async function addMailbox(
  change: Change,
  domainId: string,
  values: { email: string; password_hash: string; quota_mb: number },
): Promise<RowOf<typeof mailboxes>> {
  const { owner, domain } = await lockDomain(change, domainId);
  await assertRoom(change, owner, "max_email_accounts");
  return change.insert(mailboxes, { ...under(domain), ...values });
}

export async function addForwarder(
  change: Change,
  { id, source, ...given }: CreateEmailForwarderRequest,
): Promise<RowOf<typeof forwarders>> {
  const { domain } = await lockDomain(change, id);
  const forwarder = {
    ...under(domain),
    source: sourceAddress(domain.domain_name, source),
    ...readDestinations(given),
  };
  await assertDeliverable(change, forwarder);
  return change.insert(forwarders, forwarder);
}

export function emailService(parts: {
  events: Events;
  settings: MailSettings;
  mailServer?: MailServer;
}): Handlers<"EmailService"> {
  const { events, settings, mailServer } = parts;
  events.on(domains, "deleted", async ({ row }, change) => {
    await change.deleteAll(forwarders, { domain_id: row.id });
    await change.deleteAll(mailboxes, { domain_id: row.id });
  });
  // Here, so that deleting its domain is no way round a mailbox's suspension.
  events.on(mailboxes, "deleted", ({ row }, change) => assertMayLift(change.caller, row));

  return {
    async createMailbox({ domain_id, password, quota_mb, ...names }, tenant) {
      // A domain's name never changes, so this can be refused before the slow hash.
      const email = newMailboxAddress((await tenant.get(domains, domain_id)).domain_name, names);
      const password_hash = await hashMailboxPassword(tenant, password, "password");
      return tenant.change((change) => addMailbox(change, domain_id, { email, password_hash, quota_mb }));
    },

    listMailboxes: ({ user_id, domain_id, ...paging }, tenant) =>
      tenant.list(mailboxes, paging, { user_id, domain_id }),

    async listAccountMailboxes({ id, ...paging }, tenant) {
      return tenant.list(mailboxes, paging, { user_id: (await getOwner(tenant, id)).id });
    },

    getMailbox: ({ id }, tenant) => tenant.get(mailboxes, id),

    async updateMailbox({ id, password, quota_mb, status, reason, ...names }, tenant) {
      const password_hash = password && (await hashMailboxPassword(tenant, password, "password"));
      return tenant.change(async (change) => {
        const mailbox = await change.lock(mailboxes, id);
        const email = mailboxAddress((await change.get(domains, mailbox.domain_id)).domain_name, names);
        if (email && email !== mailbox.email) {
          throw invalidField(names.email ? "email" : "username", "cannot be changed");
        }
        await updateAccess(change, mailboxes, mailbox, { password_hash, status, reason });
        return change.update(mailboxes, id, { quota_mb });
      });
    },

    deleteMailbox: ({ id }, tenant) => tenant.change((change) => change.delete(mailboxes, id)),

    async changeMailboxPassword({ id, new_password }, tenant) {
      const password_hash = await hashMailboxPassword(tenant, new_password, "new_password");
      return tenant.change((change) => change.update(mailboxes, id, { password_hash }, "password_changed"));
    },

    createEmailForwarder: (request, tenant) => tenant.change((change) => addForwarder(change, request)),

    async listEmailForwarders({ id, ...paging }, tenant) {
      return tenant.list(forwarders, paging, { domain_id: (await tenant.get(domains, id)).id });
    },

    deleteEmailForwarder: ({ id }, tenant) => tenant.change((change) => change.delete(forwarders, id)),

    getMailQueueStats(_, { caller }) {
      if (!isAdministrator(caller.account.role))
        throw new ApiError("NOT_PERMITTED", "Only an administrator may see the mail queue");
      if (caller.environment === "test") return { active: 0, deferred: 0, hold: 0 };
      if (!mailServer || !settings.backEnds.includes("mail"))
        throw new ApiError("CONFLICT", "There is no mail queue, as the back end mail is off");
      return mailServer.countQueue();
    },
  };
}
