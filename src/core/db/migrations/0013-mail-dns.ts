export default `
-- Finds whether any record is beneath a name, which then exists even with no record of its own.
create index on dns_records (reverse(full_name) text_pattern_ops) where environment = 'live';

-- Where the public DNS sends a domain's mail. A domain without a row has not been looked up.
create table mail_routes (
  domain_id uuid primary key references domains on delete cascade,
  -- Why its mail is not delivered here. Empty if it is.
  problem text not null,
  checked_at timestamptz not null default now()
);

-- Mailboxes whose sessions are still to be ended and, if they are gone, whose mail is still to be erased.
create table mailbox_chores (
  id bigint generated always as identity primary key,
  mailbox_id uuid not null,
  email text not null
);

-- A trigger, so that it holds for a cascade, and while the back end is off.
create function note_mailbox_chore() returns trigger language plpgsql as $$
begin
  -- A mailbox that was ever served has a usage row.
  if old.provisioning <> 'recorded' or exists (select from email_usage where email = old.email) then
    insert into mailbox_chores (mailbox_id, email) values (old.id, old.email);
  end if;
  return coalesce(new, old);
end $$;
create trigger note_deletion before delete on email_accounts
  for each row when (old.environment = 'live') execute function note_mailbox_chore();
create trigger note_new_password after update of password_hash on email_accounts
  for each row when (old.environment = 'live' and old.password_hash <> new.password_hash)
  execute function note_mailbox_chore();
`;
