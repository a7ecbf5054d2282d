export default `
-- One row, once a node with Redis has run.
create table cluster (
  single boolean primary key default true check (single),
  id uuid not null default gen_random_uuid(),
  -- Counts the changes to keys and their owners. "changed" holds the latest ones' ids, newest first.
  version bigint not null default 0,
  changed uuid[] not null default '{}'
);

create table nodes (
  id uuid primary key,
  -- The node's cache has nothing from before this version.
  version bigint not null,
  leased_until timestamptz not null,
  -- Which Redis it reaches, if any.
  redis text
);

create function count_key_change() returns trigger language plpgsql as $$
begin
  update cluster set version = version + 1, changed = (old.id || changed)[1:64];
  if found then perform pg_notify('panelgate_key_changes', ''); end if;
  return null;
end $$;

-- Deferred, so that versions follow the order of commits, and the row is locked only for a commit.
create constraint trigger count_change after delete or update of
  id, environment, user_id, name, description, key_hash, key_prefix, secret_sealed, previous_secret_sealed,
  grace_ends_at, scopes, rate_limit_tier, ip_whitelist, require_nonce, expires_at, revoked_at, revoked_reason,
  paired
  on api_keys deferrable initially deferred for each row execute function count_key_change();
create constraint trigger count_change after delete or update of username, role, lineage, status
  on accounts deferrable initially deferred for each row execute function count_key_change();
`;
