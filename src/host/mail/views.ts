import { PROBE_ADDRESS, PROBE_REPLY } from "./places.js";

/** The live rows of a table, with `is_local` and `in_service` from their domain and account. */
const live = (table: string): string => `(
  select ${table}.*, domain_name, coalesce(problem = '', false) as is_local,
    domains.status = 'active' and accounts.status = 'active' as in_service
  from ${table}
  join domains on domains.id = ${table}.domain_id
  join accounts on accounts.id = ${table}.user_id
  left join mail_routes on mail_routes.domain_id = domains.id
  where ${table}.environment = 'live'
)`;

const MAILBOXES = `${live("email_accounts")} as mailbox`;
const FORWARDERS = `${live("email_forwarders")} as forwarder`;
const MAY_LOG_IN = "mailbox.in_service and mailbox.status = 'active'";

const IS_FULL = "exists (select from disk_limits where user_id = mailbox.user_id and is_full)";
/** Temporary, since a site's own files can fill the account, and senders try again for days. */
const FULL_REPLY = "452 4.2.2 The account is over its disk quota";

const HOSTED_DOMAINS = `
  domains left join mail_routes on domain_id = domains.id
  where environment = 'live' and (
    exists (select from email_accounts where domain_id = domains.id) or
    exists (select from email_forwarders where domain_id = domains.id)
  )`;

/** Each is a lookup table of Postfix's, from `key` to `value`. */
export const POSTFIX_VIEWS = {
  local_domains: `select domain_name as key, 'ok' as value from ${HOSTED_DOMAINS} and problem = ''`,

  // Asked about what Postfix did not find local. Senders try again, so a change of MX loses nothing.
  awaited_domains: `
    select domain_name as key, '450 4.3.2 This domain''s mail is not delivered here yet' as value
    from ${HOSTED_DOMAINS}
    union all select '${PROBE_ADDRESS}', '${PROBE_REPLY}'`,

  local_mailboxes: `select email as key, 'ok' as value from ${MAILBOXES} where is_local`,

  // A mailbox leads to itself, so that it keeps a copy of what is forwarded.
  aliases: `
    select source as key, unnest(destination || other_destinations) as value from ${FORWARDERS} where is_local and in_service
    union all select email, email from ${MAILBOXES} where is_local`,

  recipient_checks: `
    select email as key, case when ${IS_FULL} then '${FULL_REPLY}' else 'within_quota' end as value
    from ${MAILBOXES} where is_local
    union all
    select distinct source, '${FULL_REPLY}' from ${FORWARDERS}
    join ${MAILBOXES} on email = destination and mailbox.user_id = forwarder.user_id
    where forwarder.is_local and forwarder.in_service and ${IS_FULL}
      and not exists (select from email_accounts where environment = 'live' and email = source)
    union all
    select distinct source, '450 4.2.1 This address is suspended' from ${FORWARDERS}
    where is_local and not in_service and not exists (
      select from email_accounts where environment = 'live' and email = source
    )`,

  // Who may send as an address: its mailbox, and the same account's mailboxes that it forwards to.
  senders: `
    select email as key, email as value from ${MAILBOXES} where is_local and ${MAY_LOG_IN}
    union all
    select source, email from ${FORWARDERS}
    join ${MAILBOXES} on email = any(destination || other_destinations) and mailbox.user_id = forwarder.user_id
    where forwarder.is_local and forwarder.in_service and ${MAY_LOG_IN}`,

  submitters: `select email as key, 'OK' as value from ${MAILBOXES} where ${MAY_LOG_IN}`,
};

export const views = {
  ...POSTFIX_VIEWS,
  logins: `select email, password_hash from ${MAILBOXES} where ${MAY_LOG_IN}`,
  mailboxes: "select email, id, quota_mb from email_accounts where environment = 'live'",
};
