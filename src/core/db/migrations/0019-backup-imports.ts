export default `
create table backup_imports (
  id uuid primary key,
  environment text not null,
  -- The administrator who asked. Its errors may name other tenants in the archive, so it is not the account's.
  user_id uuid not null references accounts on delete cascade,
  account_id uuid not null references accounts on delete cascade,
  upload_name text not null,
  choices jsonb not null,
  -- The other installation's key to the archive, until the import ends.
  archive_key_sealed bytea,
  backup_id uuid references backups on delete set null,
  status text not null default 'running',
  error text not null default '',
  error_reason text,
  checked_percent integer not null default 0,
  domain_names text[] not null default '{}',
  not_imported text[] not null default '{}',
  created_at timestamptz not null default clock_timestamp(),
  finished_at timestamptz
);
create index on backup_imports (user_id);
create index on backup_imports (account_id);
create index on backup_imports (backup_id);
`;
