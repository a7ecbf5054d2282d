export default `
alter table api_keys add column paired boolean not null default false;

create table console_sessions (
  token_hash bytea primary key,
  user_id uuid not null references accounts on delete cascade,
  code_entered_at timestamptz,
  last_seen_at timestamptz not null,
  created_at timestamptz not null
);
create index on console_sessions (user_id);

create table console_links (
  token_hash bytea primary key,
  purpose text not null,
  user_id uuid not null references accounts on delete cascade,
  -- The key that asked for a sign-on link.
  key_id uuid references api_keys on delete cascade,
  -- What a pairing link's key will hold.
  scopes text[] not null,
  expires_at timestamptz not null
);
create index on console_links (user_id);
create index on console_links (key_id);

create table authenticators (
  id uuid primary key references accounts on delete cascade,
  secret_sealed bytea not null,
  confirmed boolean not null default false,
  high_security boolean not null default false,
  -- The time step of the last code taken. Only a later one is, so a code works once.
  last_step bigint not null default 0,
  recovery_hashes text[] not null default '{}'
);

create table guesses (
  subject text primary key,
  count integer not null,
  window_ends_at timestamptz not null
);
`;
