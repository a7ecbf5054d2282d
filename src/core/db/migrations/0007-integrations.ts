export default `
create table webhooks (
  id uuid primary key,
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  -- No foreign key: a webhook whose key is deleted must not pass for one that never had a key.
  key_id uuid,
  scopes text[] not null,
  name text not null,
  url text not null,
  events text[] not null,
  active boolean not null,
  secret_sealed bytea not null,
  created_at timestamptz not null default clock_timestamp()
);
create index on webhooks (user_id);

-- No foreign key, by which deleting a webhook could fail any change that it hears of. The trigger
-- below stands in for it, and the courier drops what a change added in the meantime.
create table webhook_deliveries (
  id uuid primary key default gen_random_uuid(),
  seq bigserial,
  webhook_id uuid not null,
  event text not null,
  read_scope text not null,
  payload json not null,
  status text not null default 'pending',
  attempts integer not null default 0,
  response_status integer,
  response_body text not null default '',
  response_time_ms integer,
  error text not null default '',
  last_attempt_at timestamptz,
  next_attempt_at timestamptz,
  created_at timestamptz not null
);
create index on webhook_deliveries (webhook_id, seq);
create index on webhook_deliveries (webhook_id, next_attempt_at, seq) where status = 'pending';
create index on webhook_deliveries (created_at);

create function delete_deliveries_of_webhook() returns trigger language plpgsql as $$
begin
  delete from webhook_deliveries where webhook_id = old.id;
  delete from jobs where id in (
    select id from jobs where queue = 'webhooks' and key = old.id::text for update skip locked
  );
  return old;
end $$;
create trigger delete_deliveries after delete on webhooks
  for each row execute function delete_deliveries_of_webhook();

create table key_expiry_notices (
  key_id uuid not null references api_keys on delete cascade,
  expires_at timestamptz not null,
  primary key (key_id, expires_at)
);

create table cloudflare_credentials (
  id uuid primary key,
  environment text not null,
  user_id uuid not null unique references accounts on delete cascade,
  token_sealed bytea not null,
  updated_at timestamptz not null,
  created_at timestamptz not null default clock_timestamp()
);

-- The level that a zone had before Under Attack mode, which Cloudflare does not keep.
create table cloudflare_security_levels (
  user_id uuid not null references accounts on delete cascade,
  zone_id text not null,
  level text not null,
  primary key (user_id, zone_id)
);
`;
