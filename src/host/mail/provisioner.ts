import type { Generated } from "kysely";
import { sql } from "kysely";
import { messageOf } from "../../support/errors.js";
import { isAgentAway } from "../back-end/agent-client.js";
import type { Affected, Pass, Provisioner } from "../back-end/back-end.js";
import { isSuspension } from "../back-end/changes.js";
import type { Failures } from "../wire/calls.js";
import { CHECK_DOVECOT, END_SESSIONS, ERASE_MAILBOXES, READ_USAGE } from "./contract.js";
import { checkImap, checkPostfix } from "./probe.js";
import { publishCertificates, publishReplies, publishSenders } from "./publish.js";
import { updateRoutes } from "./routes.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    mailbox_chores: { id: Generated<number>; mailbox_id: string; email: string };
  }
}

const problemOf = (check: Promise<unknown>): Promise<string | undefined> =>
  check.then(
    () => undefined,
    (error) => (isAgentAway(error) ? Promise.reject(error) : messageOf(error)),
  );

/**
 * Ends the sessions of mailboxes that are suspended, deleted or have a new password, and erases deleted mail.
 * Returns why Dovecot could not do its part, which `outage` may already say.
 */
async function doChores({ db, agent }: Pass, outage: string | undefined): Promise<string | undefined> {
  const chores = await db
    .selectFrom("mailbox_chores")
    .leftJoin("email_accounts", "email_accounts.id", "mailbox_id")
    .selectAll("mailbox_chores")
    .select("environment")
    .execute();
  const { rows: suspended } = await sql<{ email: string }>`
    select mailbox.email from email_accounts as mailbox
    join domains on domains.id = domain_id join accounts on accounts.id = mailbox.user_id
    where mailbox.environment = 'live' and 'suspended' in (mailbox.status, domains.status, accounts.status)
  `.execute(db);
  const addresses = [...chores, ...suspended].map(({ email }) => email);
  // First, since a session would make its folder again.
  const problem =
    outage || addresses.length === 0 ? outage : await problemOf(agent.call(END_SESSIONS, addresses));
  if (chores.length === 0) return problem;
  const gone = chores.filter(({ environment }) => environment !== "live").map(({ mailbox_id }) => mailbox_id);
  await agent.call(ERASE_MAILBOXES, gone);
  // They stay due until the sessions are known to have ended.
  if (!problem)
    await sql`delete from mailbox_chores where id = any(${chores.map(({ id }) => id)}::bigint[])`.execute(db);
  return problem;
}

/** Every mailbox gets a row, which is how its deletion knows that there may be mail to erase. */
async function recordUsage({ db, agent }: Pass): Promise<void> {
  const usages = JSON.stringify(await agent.call(READ_USAGE, {}));
  await sql`
    insert into email_usage (email, bytes, messages)
    select email, coalesce(found.bytes, 0), coalesce(found.messages, 0) from email_accounts as mailbox
    left join json_to_recordset(${usages}) as found (id text, bytes bigint, messages bigint)
      on found.id = mailbox.id::text
    left join email_usage as stored using (environment, email)
    where environment = 'live' and (stored.bytes, stored.messages)
      is distinct from (coalesce(found.bytes, 0), coalesce(found.messages, 0))
    for key share of mailbox skip locked
    on conflict (email) do update set bytes = excluded.bytes, messages = excluded.messages
  `.execute(db);
}

async function apply(pass: Pass): Promise<Failures> {
  const { host, db, agent } = pass;
  const failures: Failures = {};
  const signer = await problemOf(publishSenders(pass, failures));
  const replies = await problemOf(publishReplies(pass));
  const certificates = await problemOf(publishCertificates(pass));
  await updateRoutes(pass);
  const [postfix, imap] = await Promise.all([problemOf(checkPostfix(host)), problemOf(checkImap(host))]);
  const dovecot = imap ?? (await problemOf(agent.call(CHECK_DOVECOT, {})));
  const undone = await doChores(pass, imap);
  await recordUsage(pass);

  // A forwarder needs only Postfix.
  for (const [table, outage] of [
    ["email_accounts", postfix ?? dovecot ?? undone ?? certificates],
    ["email_forwarders", postfix],
    ["email_autoresponders", postfix ?? dovecot ?? replies ?? signer],
  ] as const) {
    const rows = await db
      .selectFrom(table)
      .leftJoin("mail_routes", "mail_routes.domain_id", `${table}.domain_id`)
      .select(["id", "problem"])
      .where("environment", "=", "live")
      .execute();
    for (const { id, problem } of rows) {
      const cause = outage ?? problem ?? "The domain's MX has not been looked up yet";
      if (cause) failures[id] = cause;
    }
  }
  // A domain's mail is signed wherever its own is delivered.
  const cause = postfix ?? signer;
  if (cause)
    for (const { id } of await db.selectFrom("dkim_keys").select("id").execute()) failures[id] = cause;
  return failures;
}

const addressesOf = (filter: { user_id: string } | { domain_id: string }): Affected => ({
  email_accounts: filter,
  email_forwarders: filter,
});

export const provisioner: Provisioner = {
  tables: ["email_accounts", "email_forwarders", "email_autoresponders", "dkim_keys"],
  affected(event) {
    if (isSuspension(event, "account")) return addressesOf({ user_id: event.ownerId });
    if (isSuspension(event, "domain")) return addressesOf({ domain_id: event.row.id as string });
    return /^(domain\.(created|deleted)|certificate\.\w+)$/.test(event.action) ? {} : undefined;
  },
  apply,
};
