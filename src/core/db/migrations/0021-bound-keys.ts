export default `
alter table api_keys
  -- No foreign key: a key whose last domain is deleted must not pass for one that was never bound.
  add column domain_ids uuid[] not null default '{}',
  add column dns_records jsonb[] not null default '{}',
  add column rebound_at timestamptz,
  add column created_by_key_id uuid;
create index on api_keys (created_by_key_id) where created_by_key_id is not null;

-- What a row reaches or concerns. Null is everything, which no bound key sees.
alter table audit_events add column domain_ids uuid[], add column dns_records jsonb[];
alter table webhooks add column domain_ids uuid[], add column dns_records jsonb[];
alter table webhook_deliveries add column domain_ids uuid[], add column dns_records jsonb[];

-- The key whose sign-on link began the sign-in.
alter table console_sessions add column key_id uuid references api_keys on delete cascade;
create index on console_sessions (key_id) where key_id is not null;

-- Which key has seen which other's secret. A row outlives both, and goes with the child's owner.
create table key_descent (
  parent_id uuid not null,
  child_id uuid not null,
  user_id uuid not null references accounts on delete cascade,
  primary key (parent_id, child_id)
);
create index on key_descent (user_id);

-- Two keys can have regenerated each other, but none counts as its own descendant. Where one key has made most
-- of the others, the planner would read the whole table for each of them.
create function descendants_of(ancestor uuid) returns setof uuid language sql stable
set enable_seqscan = off set jit = off as $$
  with recursive line (id) as (
    select ancestor
    union
    select child_id from line, lateral (select child_id from key_descent where parent_id = line.id offset 0) as children
  )
  select id from line where id <> ancestor
$$;

insert into key_descent
select distinct actor_key_id, resource_id::uuid, user_id from audit_events
where action in ('key.created', 'key.regenerated') and actor_key_id::text <> resource_id
  and user_id in (select id from accounts);

update api_keys set created_by_key_id = actor_key_id from audit_events
where action = 'key.created' and resource_id = api_keys.id::text and actor_key_id is not null;

-- A node that has missed more than 64 changes forgets every key, so a transaction need count no further.
create or replace function count_key_change() returns trigger language plpgsql as $$
declare
  counted integer := coalesce(nullif(current_setting('panelgate.key_changes', true), ''), '0');
begin
  if counted > 64 then return null; end if;
  perform set_config('panelgate.key_changes', (counted + 1)::text, true);
  update cluster set version = version + 1, changed = (old.id || changed)[1:64];
  if found then perform pg_notify('panelgate_key_changes', ''); end if;
  return null;
end $$;

drop trigger count_change on api_keys;
create constraint trigger count_change after delete or update of
  id, environment, user_id, name, description, key_hash, key_prefix, secret_sealed, previous_secret_sealed,
  grace_ends_at, scopes, rate_limit_tier, ip_whitelist, require_nonce, expires_at, revoked_at, revoked_reason,
  paired, domain_ids, dns_records, rebound_at, created_by_key_id
  on api_keys deferrable initially deferred for each row execute function count_key_change();
`;
