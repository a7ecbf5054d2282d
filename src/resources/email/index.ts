import type { Module } from "../../core/module.js";
import { siteRowsOf } from "../domains/site-rows.js";
import { forwarderImporter, mailboxImporter } from "./imports.js";
import { assertDeliverable } from "./rules.js";
import { emailService } from "./service.js";
import { forwarders, mailboxes } from "./store.js";

export const emailModule = {
  announces: [mailboxes, forwarders],
  backup: [
    // A password may have been changed because it leaked, so a mailbox keeps its present one.
    siteRowsOf(mailboxes, {
      imports: mailboxImporter,
      limit: "max_email_accounts",
      holdsDataAs: "email",
      updatesAllBut: ["password_hash"],
    }),
    siteRowsOf(forwarders, {
      imports: forwarderImporter,
      check: ({ change }, row) => assertDeliverable(change, row),
    }),
  ],
  services: { EmailService: emailService },
} satisfies Module;
