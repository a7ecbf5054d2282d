export default `
create table backup_schedules (
  id uuid primary key default gen_random_uuid(),
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  name text not null,
  -- A deleted domain's id stays, since a restore brings the domain back with it.
  domain_ids uuid[] not null,
  frequency text not null,
  hour integer not null,
  retention_count integer not null,
  enabled boolean not null,
  next_run timestamptz,
  last_run timestamptz,
  last_error text not null default '',
  created_at timestamptz not null default clock_timestamp()
);
create index on backup_schedules (user_id);
create index on backup_schedules (next_run);

-- A backup outlives its schedule.
alter table backups add schedule_id uuid, add schedule_name text not null default '';
create index on backups (schedule_id) where schedule_id is not null;
`;
