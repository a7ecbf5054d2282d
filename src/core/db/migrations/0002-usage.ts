export default `
-- No foreign key, which would cost a lookup per row. The trigger below stands in for it.
create table request_logs (
  seq bigserial,
  key_id uuid not null,
  request_id uuid not null,
  created_at timestamptz not null,
  charged_at timestamptz,
  response_time_ms double precision not null,
  status_code smallint not null,
  reason text not null,
  protocol text not null,
  method text not null,
  path text not null,
  route text not null,
  ip text not null
) partition by range (created_at);
create index on request_logs (key_id, created_at, seq);
create index on request_logs (key_id, status_code, created_at, seq) where status_code <> 200;
create index on request_logs using brin (created_at) with (pages_per_range = 16, autosummarize = on);
create index on request_logs (charged_at) where charged_at is not null;

create function delete_logs_of_key() returns trigger language plpgsql as $$
begin
  delete from request_logs where key_id = old.id;
  delete from write_nonces where key_id = old.id;
  return old;
end $$;
create trigger delete_logs after delete on api_keys for each row execute function delete_logs_of_key();

-- Requests that are logged, and not yet in the roll-ups or their keys' counts. Rows with no key are negative,
-- and take a deleted key's requests out of usage_totals.
create table usage_pending (
  key_id uuid,
  bucket timestamptz not null,
  route text not null,
  status_code smallint not null,
  reason text not null,
  requests bigint not null,
  logged bigint not null,
  total_ms double precision not null,
  latencies numeric not null,
  -- Of these, the correctly signed ones.
  uses bigint not null default 0,
  last_used_at timestamptz,
  ip text
);

-- Plain addition. The built-in sum sets up a large state for each group, and most groups here have a row or two.
create aggregate add_up(bigint) (sfunc = int8pl, stype = bigint);
create aggregate add_up(numeric) (sfunc = numeric_add, stype = numeric);

-- Roll-ups. "span" is the bucket's length in ms, "logged" counts the requests that have a row in request_logs,
-- and "latencies" is a histogram. The trigger below stands in for a foreign key.
create table usage_outcomes (
  key_id uuid not null,
  span integer not null,
  bucket timestamptz not null,
  route text not null,
  status_code smallint not null,
  reason text not null,
  requests bigint not null,
  total_ms double precision not null,
  logged bigint not null,
  latencies numeric not null,
  primary key (key_id, span, bucket, route, status_code, reason)
) partition by list (span);
-- A table for each span, so that a month of days is not strewn among its minutes.
create table usage_minutes partition of usage_outcomes for values in (60000) with (fillfactor = 70);
create table usage_hours partition of usage_outcomes for values in (3600000) with (fillfactor = 70);
create table usage_days partition of usage_outcomes for values in (86400000) with (fillfactor = 70);

-- The roll-ups of all keys together.
create table usage_totals (like usage_outcomes) with (fillfactor = 70);
alter table usage_totals drop key_id, add primary key (span, bucket, route, status_code, reason);

create function delete_usage_of_key() returns trigger language plpgsql as $$
begin
  with gone as (delete from usage_outcomes where key_id = old.id returning *)
  insert into usage_pending (bucket, route, status_code, reason, requests, logged, total_ms, latencies)
  select bucket, route, status_code, reason, -requests, -logged, -total_ms, -latencies from gone where span = 60000;
  return old;
end $$;
create trigger delete_usage after delete on api_keys for each row execute function delete_usage_of_key();
`;
