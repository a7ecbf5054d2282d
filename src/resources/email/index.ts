import type { Module } from "../../core/module.js";
import { siteRowsOf } from "../domains/site-rows.js";
import { deliverabilityService } from "./deliverability-service.js";
import { bringMailRecords } from "./first-address.js";
import { dkimKeyImporter, forwarderImporter, mailboxImporter } from "./imports.js";
import { assertDeliverable } from "./rules.js";
import { emailService } from "./service.js";
import { dkimKeys, forwarders, mailboxes } from "./store.js";

export const emailModule = {
  announces: [mailboxes, forwarders, dkimKeys],
  backup: [
    // First, or the first mailbox would bring a new key.
    siteRowsOf(dkimKeys, { imports: dkimKeyImporter, updatesAllBut: [] }),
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
  work: [bringMailRecords],
  services: { EmailService: emailService, DeliverabilityService: deliverabilityService },
} satisfies Module;
