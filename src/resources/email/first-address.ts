import type { Vault } from "../../core/secrets/vault.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import { domains } from "../domains/store.js";
import { enableDkim, obstacleTo } from "./dkim.js";
import { addDefault, DMARC, MX, SPF } from "./mail-records.js";
import type { MailSettings } from "./mail-server.js";
import { dkimKeys, forwarders, mailboxes } from "./store.js";

/** A domain's first mailbox or forwarder brings the records that its mail needs, and has it signed. */
export function bringMailRecords(parts: { events: Events; vault: Vault; settings: MailSettings }): void {
  const { events, vault, settings } = parts;
  if (!settings.backEnds.includes("mail")) return;

  async function welcome({ row: { domain_id } }: { row: { domain_id: string } }, change: Change) {
    const count =
      (await change.count(mailboxes, { domain_id })) + (await change.count(forwarders, { domain_id }));
    // A key with dns_records writes no others.
    if (count > 1 || change.caller.key?.binding?.dns_records) return;
    const domain = await change.lock(domains, domain_id);
    for (const usual of [MX, SPF, DMARC]) await addDefault(change, domain, usual);
    const [key] = await change.all(dkimKeys, { domain_id });
    if (key?.enabled !== false && !(await obstacleTo(change, domain, key)))
      await enableDkim(change, vault, domain);
  }
  events.on(mailboxes, "created", welcome);
  events.on(forwarders, "created", welcome);
}
