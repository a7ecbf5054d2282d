export default `
create table certificates (
  id uuid primary key,
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  domain_id uuid not null unique references domains on delete cascade,
  source text not null,
  -- In PEM: the certificate, then each one's issuer.
  full_chain text not null,
  private_key_sealed bytea not null,
  issuer text not null,
  names text[] not null,
  fingerprint text not null,
  valid_from timestamptz not null,
  expires_at timestamptz not null,
  renews_at timestamptz,
  provisioning text not null default 'recorded',
  provisioning_error text not null default '',
  created_at timestamptz not null default clock_timestamp()
);
create index on certificates (user_id);
create index on certificates (expires_at);
create index on certificates (renews_at);

create table certificate_orders (
  id uuid primary key default gen_random_uuid(),
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  domain_id uuid not null unique references domains on delete cascade,
  status text not null default 'pending',
  names text[] not null,
  required_names text[] not null,
  skipped_names text[] not null default '{}',
  error text not null default '',
  created_at timestamptz not null default clock_timestamp()
);
create index on certificate_orders (user_id);

create table acme_accounts (
  id uuid primary key,
  directory text not null unique,
  private_key_sealed bytea not null
);

create table acme_challenges (
  order_id uuid not null references certificate_orders on delete cascade,
  token text not null,
  answer text not null,
  primary key (token, order_id)
);
create index on acme_challenges (order_id);

create table bandwidth_usage (
  id uuid primary key default gen_random_uuid(),
  environment text not null default 'live',
  user_id uuid not null references accounts on delete cascade,
  -- Deleting a domain does not take its traffic off the account's bill.
  domain_id uuid references domains on delete set null,
  month text not null,
  bytes bigint not null,
  requests bigint not null,
  unique (domain_id, month)
);
create index on bandwidth_usage (user_id, month);
create index on bandwidth_usage (month);

create table access_log_positions (
  domain_id uuid not null references domains on delete cascade,
  host text not null,
  version bigint not null,
  bookmarks jsonb not null,
  primary key (domain_id, host)
);
`;
