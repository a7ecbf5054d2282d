export default `
create table master_keys (
  version integer primary key,
  fingerprint bytea not null
);

create table accounts (
  id uuid primary key,
  environment text not null,
  parent_id uuid references accounts on delete cascade,
  -- The ids from ROOT down to this account: what "sees its descendants" is checked against.
  lineage uuid[] not null,
  role text not null,
  username text not null,
  email text not null,
  full_name text not null default '',
  password_hash text,
  plan_id uuid,
  status text not null default 'active',
  suspension_reason text not null default '',
  suspended_by_role text,
  created_at timestamptz not null default clock_timestamp(),
  constraint accounts_username unique (environment, username),
  constraint accounts_email unique (environment, email)
);
create unique index accounts_one_root on accounts (role) where role = 'ROOT';
create index on accounts using gin (lineage);
create index on accounts (parent_id);
create index on accounts (plan_id);

create table plans (
  id uuid primary key default gen_random_uuid(),
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  name text not null,
  slug text not null,
  description text not null default '',
  disk_quota_mb bigint not null default -1,
  monthly_bandwidth_mb bigint not null default -1,
  max_domains integer not null default -1,
  max_subdomains integer not null default -1,
  max_email_accounts integer not null default -1,
  max_databases integer not null default -1,
  max_ftp_accounts integer not null default -1,
  max_cron_jobs integer not null default -1,
  ssh_access_enabled boolean not null default false,
  ftp_access_enabled boolean not null default true,
  mysql_access_enabled boolean not null default true,
  cron_jobs_enabled boolean not null default true,
  ssl_enabled boolean not null default true,
  backup_enabled boolean not null default true,
  modsecurity_enabled boolean not null default false,
  php_memory_limit_mb integer not null default 256,
  php_max_execution_time integer not null default 30,
  php_upload_max_filesize_mb integer not null default 64,
  php_post_max_size_mb integer not null default 64,
  cpu_limit_percent integer not null default -1,
  memory_limit_mb bigint not null default -1,
  process_limit integer not null default -1,
  io_read_bps bigint not null default 0,
  io_write_bps bigint not null default 0,
  network_bps_limit bigint not null default 0,
  iops_limit integer not null default 0,
  max_containers integer not null default 0,
  inode_quota bigint not null default -1,
  quota_mode text not null default 'strict',
  ssh_access_level text not null default 'none',
  created_at timestamptz not null default clock_timestamp(),
  constraint plans_slug unique (user_id, environment, slug)
);
-- Deferred, so that an account can go together with its plans and the test accounts on them.
alter table accounts add foreign key (plan_id) references plans deferrable initially deferred;

create table domains (
  id uuid primary key default gen_random_uuid(),
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  domain_name text not null,
  document_root text not null,
  php_version text not null default '8.3',
  web_server text not null default 'nginx',
  ssl_enabled boolean not null default false,
  status text not null default 'active',
  suspension_reason text not null default '',
  suspended_by_role text,
  provisioning text not null default 'recorded',
  provisioning_error text not null default '',
  created_at timestamptz not null default clock_timestamp(),
  constraint domains_name unique (environment, domain_name)
);
create index on domains (user_id);

create table api_keys (
  id uuid primary key,
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  name text not null,
  description text not null default '',
  key_hash bytea not null unique,
  key_prefix text not null,
  secret_sealed bytea not null,
  previous_secret_sealed bytea,
  grace_ends_at timestamptz,
  scopes text[] not null,
  rate_limit_tier text not null,
  ip_whitelist text[] not null,
  require_nonce boolean not null,
  expires_at timestamptz,
  revoked_at timestamptz,
  revoked_reason text not null default '',
  last_used_at timestamptz,
  last_used_ip text,
  request_count bigint not null default 0,
  created_at timestamptz not null default clock_timestamp()
  -- Room on each page, so that counting a key's use touches no index.
) with (fillfactor = 80);
create index on api_keys (user_id);

create table write_nonces (
  key_id uuid not null,
  nonce text not null,
  expires_at timestamptz not null,
  primary key (key_id, nonce)
);
create index on write_nonces (expires_at);

create table idempotent_replies (
  id uuid primary key,
  key_id uuid not null references api_keys on delete cascade,
  idempotency_key text not null,
  reply_sealed bytea not null,
  created_at timestamptz not null,
  unique (key_id, idempotency_key)
);
create index on idempotent_replies (created_at);

-- No foreign keys: an event outlives its key, its actor and its resource.
create table audit_events (
  seq bigserial primary key,
  id uuid not null default gen_random_uuid(),
  environment text not null,
  user_id uuid not null,
  lineage uuid[] not null,
  action text not null,
  resource_type text not null,
  resource_id text not null,
  resource_name text not null,
  changes jsonb not null,
  actor_key_id uuid,
  actor_user_id uuid not null,
  actor_username text not null,
  ip text not null,
  request_id uuid,
  created_at timestamptz not null
);
create index on audit_events using gin (lineage);
create index on audit_events (resource_id);
create index on audit_events (actor_key_id);
`;
