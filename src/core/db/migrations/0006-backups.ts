export default `
create table backups (
  id uuid primary key,
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  filename text not null unique,
  backup_name text not null,
  -- Encrypts the secrets in the archive, which a new master key therefore leaves readable.
  archive_key_sealed bytea not null,
  skips_unreadable boolean not null,
  status text not null default 'running',
  error text not null default '',
  attempts integer not null default 0,
  size_bytes bigint not null default 0,
  bytes_done bigint not null default 0,
  bytes_total bigint not null default 0,
  -- How many deleted accounts may still have data in the archive.
  accounts_to_erase integer not null default 0,
  created_at timestamptz not null default clock_timestamp(),
  finished_at timestamptz,
  restore_status text,
  restore_by uuid references accounts on delete set null,
  restore_begun boolean not null default false,
  restore_error text not null default '',
  restore_reason text,
  restore_bytes_done bigint not null default 0,
  restore_bytes_total bigint not null default 0,
  restore_finished_at timestamptz
);
create index on backups (user_id);
create index on backups (restore_by) where restore_by is not null;

-- One domain's stretch of an archive. It outlives the domain, but not the account.
create table backup_parts (
  backup_id uuid not null references backups on delete cascade,
  domain_name text not null,
  domain_id uuid not null,
  user_id uuid not null references accounts on delete cascade,
  start bigint not null default 0,
  length bigint not null default 0,
  sha256 text not null default '',
  skipped_because text,
  restore_state text,
  primary key (backup_id, domain_name)
);
create index on backup_parts (user_id);
create index on backup_parts (domain_id);

-- Here and not in the home, where the account's programs could forge it.
create table restore_journals (
  id uuid primary key default gen_random_uuid(),
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  paths text[] not null,
  -- While true, the home may hold restored files whose records have not been committed.
  swapping boolean not null default false
);
create index on restore_journals (user_id);
`;
