// What the daemons cannot read from the views: secrets, which are sealed, and scripts. The agent writes it down.
import { sql } from "kysely";
import { cleanDomainName } from "../../contract/names.js";
import type { Pass } from "../back-end/back-end.js";
import type { Failures } from "../wire/calls.js";
import { type MailCertificate, SYNC_CERTIFICATES, SYNC_REPLIES, SYNC_SIGNER } from "./contract.js";
import { mailPlaces } from "./places.js";

/** What a wildcard is taken to stand for. */
const USUAL_LABELS = ["mail", "imap", "smtp"];

/** Undefined for one that cannot be decrypted, which must not hold up the others. */
function opened({ vault }: Pass, table: string, id: string, sealed: Buffer): string | undefined {
  try {
    return vault.open(sealed, { table, id });
  } catch {
    return undefined;
  }
}

export async function publishSenders(pass: Pass, failures: Failures): Promise<void> {
  const rows = await pass.db
    .selectFrom("domains")
    .leftJoin("dkim_keys", (join) => join.onRef("domain_id", "=", "domains.id").on("enabled", "=", true))
    .select(["domain_name", "domains.user_id", "dkim_keys.id", "private_key_sealed"])
    .where("domains.environment", "=", "live")
    .orderBy("domain_name")
    .execute();
  const domains = rows.map(({ domain_name, user_id, id, private_key_sealed }) => {
    const pem = id && private_key_sealed && opened(pass, "dkim_keys", id, private_key_sealed);
    if (id && !pem) failures[id] = "Its key cannot be decrypted";
    return { name: domain_name, accountId: user_id, key: id && pem ? { id, pem } : undefined };
  });
  await pass.agent.call(SYNC_SIGNER, { hourlyLimit: pass.host.settings.mailHourlyLimit, domains });
}

export async function publishReplies({ db, agent }: Pass): Promise<void> {
  const replies = await db
    .selectFrom("email_autoresponders")
    .innerJoin("email_accounts as mailbox", "mailbox.id", "email_account_id")
    .innerJoin("domains", "domains.id", "mailbox.domain_id")
    .innerJoin("accounts", "accounts.id", "mailbox.user_id")
    .select(["mailbox.id as mailboxId", "mailbox.email", "subject", "message"])
    .where("mailbox.environment", "=", "live")
    .where(sql<boolean>`'suspended' not in (mailbox.status, domains.status, accounts.status)`)
    .execute();
  await agent.call(SYNC_REPLIES, replies);
}

/** An uploaded certificate may claim any name, so it is served only for those that are its domain's. */
export async function publishCertificates(pass: Pass): Promise<void> {
  const { db, agent, host } = pass;
  const rows = await db
    .selectFrom("certificates")
    .innerJoin("domains", "domains.id", "domain_id")
    .select(["certificates.id", "domain_name", "names", "full_chain", "private_key_sealed"])
    .where("certificates.environment", "=", "live")
    .where(sql<boolean>`expires_at > now() and domain_id in (select domain_id from email_accounts)`)
    .orderBy("domain_name")
    .execute();
  const live = db.selectFrom("domains").select("domain_name").where("environment", "=", "live");
  const hosted = new Set((rows.length > 0 ? await live.execute() : []).map(({ domain_name }) => domain_name));
  const nearest = (name: string): string =>
    hosted.has(name) || !name.includes(".") ? name : nearest(name.slice(name.indexOf(".") + 1));

  const certificates = rows.flatMap(({ id, domain_name, full_chain, ...row }): MailCertificate[] => {
    const key = opened(pass, "certificates", id, row.private_key_sealed);
    const claimed = row.names.flatMap((name) =>
      name.startsWith("*.") ? USUAL_LABELS.map((label) => label + name.slice(1)) : name,
    );
    const names = [...new Set(claimed)].filter(
      (name) =>
        cleanDomainName(name) === name && nearest(name) === domain_name && name !== mailPlaces(host).name,
    );
    return key && names.length > 0 ? [{ names, chain: full_chain, key }] : [];
  });
  await agent.call(SYNC_CERTIFICATES, certificates);
}
