import { asRequest } from "../../contract/as-request.js";
import type { ImporterOf } from "../domains/importer.js";
import { readCryptHash } from "../logins/crypt-password.js";
import { newMailboxAddress } from "./rules.js";
import { addForwarder, addMailbox } from "./service.js";

export const mailboxImporter: ImporterOf<"email_accounts"> = {
  add({ change, domain }, { email, quota_mb, password_hash }) {
    const request = asRequest("EmailService", "createMailbox", { username: "", email, quota_mb });
    return addMailbox(change, domain.id, {
      email: newMailboxAddress(domain.domain_name, request),
      password_hash: readCryptHash(password_hash),
      quota_mb: request.quota_mb,
    });
  },
};

export const forwarderImporter: ImporterOf<"email_forwarders"> = {
  add: ({ change, domain }, { source, destination }) =>
    addForwarder(
      change,
      asRequest("EmailService", "createEmailForwarder", { id: domain.id, source, destination }),
    ),
};
