export default `
alter table master_keys add column state text not null default 'active';

-- One row for each running process, by which a rotation reaches it.
create table master_key_holders (
  id uuid primary key,
  name text not null,
  public_key bytea not null,
  -- The newest key that the process has, and the one that it seals with.
  holds integer not null,
  seals integer not null,
  -- A new master key. Opening it takes a private key that is only in the process's memory.
  envelope bytea,
  envelope_version integer,
  seen_at timestamptz not null default now()
);

-- A rotation puts this on every sealed column, for writes that still use an earlier key.
create function refuse_earlier_master_key() returns trigger language plpgsql as $$
begin
  raise object_not_in_prerequisite_state using message = 'The value was sealed with an earlier master key';
end $$;
`;
