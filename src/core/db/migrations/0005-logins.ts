export default `
create table databases (
  id uuid primary key default gen_random_uuid(),
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  domain_id uuid not null references domains on delete cascade,
  database_name text not null,
  provisioning text not null default 'recorded',
  provisioning_error text not null default '',
  created_at timestamptz not null default clock_timestamp()
);
create unique index databases_name on databases (environment, lower(database_name));
create index on databases (user_id);
create index on databases (domain_id);

create table mysql_users (
  id uuid primary key default gen_random_uuid(),
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  domain_id uuid not null references domains on delete cascade,
  database_id uuid not null references databases on delete cascade,
  username text not null,
  role text not null,
  is_primary boolean not null,
  -- A mysql_native_password hash. It has no salt, so it is encrypted too.
  password_hash_sealed bytea not null,
  provisioning text not null default 'recorded',
  provisioning_error text not null default '',
  created_at timestamptz not null default clock_timestamp()
);
create unique index mysql_users_name on mysql_users (environment, lower(username));
create unique index mysql_users_one_primary on mysql_users (database_id) where is_primary;
create index on mysql_users (user_id);
create index on mysql_users (domain_id);
create index on mysql_users (database_id);

create table email_accounts (
  id uuid primary key default gen_random_uuid(),
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  domain_id uuid not null references domains on delete cascade,
  email text not null,
  -- scrypt, as crypt(3) reads it.
  password_hash text not null,
  quota_mb integer not null default 0,
  status text not null default 'active',
  suspension_reason text not null default '',
  suspended_by_role text,
  provisioning text not null default 'recorded',
  provisioning_error text not null default '',
  created_at timestamptz not null default clock_timestamp(),
  constraint email_accounts_email unique (environment, email)
);
create index on email_accounts (user_id);
create index on email_accounts (domain_id);

-- For the mail server to write, in the shape of Dovecot's quota dictionary. Apart from email_accounts,
-- so that its role needs no right to change a mailbox.
create table email_usage (
  email text primary key,
  environment text not null default 'live' check (environment = 'live'),
  bytes bigint not null default 0,
  messages bigint not null default 0,
  foreign key (environment, email) references email_accounts (environment, email) on delete cascade
);

create table email_forwarders (
  id uuid primary key default gen_random_uuid(),
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  domain_id uuid not null references domains on delete cascade,
  source text not null,
  destination text not null,
  provisioning text not null default 'recorded',
  provisioning_error text not null default '',
  created_at timestamptz not null default clock_timestamp(),
  constraint email_forwarders_route unique (environment, source, destination)
);
create index on email_forwarders (user_id);
create index on email_forwarders (domain_id);

create table ftp_accounts (
  id uuid primary key default gen_random_uuid(),
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  domain_id uuid references domains on delete cascade,
  ftp_username text not null,
  -- scrypt, as crypt(3) reads it.
  password_hash text not null,
  home_directory text not null,
  quota_mb integer not null default 0,
  status text not null default 'active',
  suspension_reason text not null default '',
  suspended_by_role text,
  provisioning text not null default 'recorded',
  provisioning_error text not null default '',
  created_at timestamptz not null default clock_timestamp(),
  constraint ftp_accounts_name unique (environment, ftp_username)
);
create index on ftp_accounts (user_id);
create index on ftp_accounts (domain_id);
`;
