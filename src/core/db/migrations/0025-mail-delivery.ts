const PROVISIONED_UNDER_DOMAIN = `
  id uuid primary key default gen_random_uuid(),
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  domain_id uuid not null references domains on delete cascade,
  provisioning text not null default 'recorded',
  provisioning_error text not null default '',
  created_at timestamptz not null default clock_timestamp()`;

const markPending = (table: string): string => `
create trigger mark_pending before insert or update on ${table}
  for each row when (new.environment = 'live') execute function mark_pending();`;

export default `
-- A default, which goes when a caller adds a record of its kind.
alter table dns_records add gives_way boolean not null default false;

alter table email_forwarders add other_destinations text[] not null default '{}';

create table dkim_keys (${PROVISIONED_UNDER_DOMAIN},
  enabled boolean not null,
  public_key text not null,
  private_key_sealed bytea not null,
  constraint dkim_keys_domain unique (domain_id)
);
create index on dkim_keys (user_id);
${markPending("dkim_keys")}

create table email_autoresponders (${PROVISIONED_UNDER_DOMAIN},
  email_account_id uuid not null references email_accounts on delete cascade,
  subject text not null,
  message text not null,
  constraint email_autoresponders_mailbox unique (email_account_id)
);
create index on email_autoresponders (user_id);
create index on email_autoresponders (domain_id);
${markPending("email_autoresponders")}
select shelve('email_autoresponders', 'domain_id');
`;
