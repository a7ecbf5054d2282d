export default `
-- A shelf holds the rows of one list in their order, such as the live domains beneath one account, and knows its
-- size. A row is on several. See src/core/tenancy/shelves.ts.
create function shelf_of(variadic name text[]) returns uuid language sql stable
  return md5(array_to_string(name, ' '))::uuid;

create table shelf_entries (
  shelf uuid not null,
  position bigint not null,
  id uuid not null,
  table_name text not null
);

-- Writers only add to shelf_changes, and so never wait for each other. A task folds those into shelf_sizes.
create table shelf_sizes (shelf uuid primary key, size bigint not null) with (fillfactor = 80);
create table shelf_changes (shelf uuid not null, change bigint not null);
create index on shelf_changes (shelf);

-- These functions keep their plans, which must not be those for a table that was empty at the time. A plain index
-- scan also marks the folded changes as gone, so that the next one passes them by.
create function size_of(wanted uuid) returns bigint language plpgsql stable
  set enable_seqscan = off set enable_bitmapscan = off as $$
begin
  return coalesce((select size from shelf_sizes where shelf = wanted), 0)
    + coalesce((select sum(change) from shelf_changes where shelf = wanted), 0);
end $$;

-- Puts a table's rows on shelves, and keeps them there by a trigger, so that no writer or cascade can forget.
-- "shelves" selects the shelves of the row "new", and "place" is its position. Both depend only on "columns".
create function shelve_by(list text, place text, shelves text, columns text[]) returns void language plpgsql as $$
declare
  entries text := format('select shelf, %s, new.id, %L from (%s) as shelves (shelf)', place, list, shelves);
begin
  execute format($function$
    create or replace function %1$I() returns trigger language plpgsql set enable_seqscan = off as $body$
    begin
      if tg_op <> 'INSERT' then
        with gone as (delete from shelf_entries where id = old.id and table_name = %2$L returning shelf)
        insert into shelf_changes select shelf, -1 from gone;
      end if;
      if tg_op <> 'DELETE' then
        with added as (insert into shelf_entries %3$s returning shelf)
        insert into shelf_changes select shelf, 1 from added;
      end if;
      return null;
    end $body$;
    create or replace trigger shelve after insert or delete or update of id, %4$s on %2$I
      for each row execute function %1$I();
    with gone as (delete from shelf_entries where table_name = %2$L returning shelf)
    insert into shelf_changes select shelf, -count(*) from gone group by shelf;
    with added as (insert into shelf_entries select entry.* from %2$I as new, lateral (%3$s) as entry returning shelf)
    insert into shelf_changes select shelf, count(*) from added group by shelf
  $function$, 'shelve_' || list, list, entries, array_to_string(columns, ', '));
end $$;

create table shelvings (table_name text, scope text, primary key (table_name, scope));

-- For a resource's table. A scope is "lineage", for all that is beneath an account, or a column that its lists
-- are narrowed by. Rows with one value in that column must have one owner. Another call replaces the scopes.
create function shelve(list text, variadic scopes text[]) returns void language plpgsql as $$
declare
  owner text := case list when 'accounts' then 'id' else 'user_id' end;
begin
  delete from shelvings where table_name = list;
  insert into shelvings select list, unnest(scopes);
  perform shelve_by(
    list,
    '(extract(epoch from new.created_at) * 1000000)::bigint',
    (select string_agg(format(
      case scope
        when 'lineage' then 'select shelf_of(%1$L, %2$L, unnest(lineage)::text, new.environment) from accounts where id = new.%3$I'
        else 'select shelf_of(%1$L, %2$L, new.%2$I::text, new.environment) where new.%2$I is not null'
      end, list, scope, owner), ' union all ') from unnest(scopes) as scope),
    array(select unnest(array_remove(scopes, 'lineage') || array[owner, 'environment', 'created_at']) except select 'id')
  );
end $$;

select shelve(list, 'lineage') from unnest(array['accounts', 'api_keys', 'webhooks']) as list;
select shelve(list, 'lineage', 'user_id') from unnest(array['plans', 'domains', 'backups', 'backup_schedules']) as list;
select shelve(list, 'lineage', 'user_id', 'domain_id')
from unnest(array['cron_jobs', 'email_accounts', 'ftp_accounts', 'mysql_users']) as list;
select shelve(list, 'domain_id')
from unnest(array['subdomains', 'redirects', 'dns_records', 'databases', 'email_forwarders']) as list;

-- As with the keys themselves, a live caller sees what happened to test keys.
select shelve_by('audit_events', 'new.seq', $$
  select shelf_of('audit_events', account::text, audience)
  from unnest(new.lineage) as account, unnest(array['live', 'test']) as audience
  where audience = new.environment or (audience = 'live' and new.resource_type = 'key')
$$, array['seq', 'lineage', 'environment', 'resource_type']);
create index on audit_events (created_at);

select shelve_by('webhook_deliveries', 'new.seq', $$
  select shelf_of('webhook_deliveries', new.webhook_id::text, new.read_scope, unnest(array[new.status, 'any']))
$$, array['seq', 'webhook_id', 'read_scope', 'status']);

-- After the filling, which is quicker without them.
alter table shelf_entries add primary key (shelf, position, id);
create index on shelf_entries (id);

-- All that an account owns is on the shelves of its lineage.
create function refuse_move() returns trigger language plpgsql as $$
begin
  raise feature_not_supported using message = 'An account cannot change its lineage';
end $$;
create trigger refuse_move before update of lineage on accounts
  for each row when (new.lineage <> old.lineage) execute function refuse_move();

-- The hours and days of all keys on a shelf together.
create table usage_shelves (shelf uuid not null, like usage_totals) with (fillfactor = 70);
insert into usage_shelves (shelf, span, bucket, route, status_code, reason, requests, logged, total_ms, latencies)
select shelf, span, bucket, route, status_code, reason,
  add_up(requests), add_up(logged), sum(total_ms), add_up(latencies)
from usage_outcomes join shelf_entries on id = key_id and table_name = 'api_keys'
where span > 60000 group by 1, 2, 3, 4, 5, 6;
alter table usage_shelves add primary key (shelf, span, bucket, route, status_code, reason);

-- Where a deleted key was. This trigger fires before "shelve" takes it from there.
alter table usage_pending add shelves uuid[];
create or replace function delete_usage_of_key() returns trigger language plpgsql as $$
begin
  with gone as (delete from usage_outcomes where key_id = old.id returning *)
  insert into usage_pending (bucket, route, status_code, reason, requests, logged, total_ms, latencies, shelves)
  select bucket, route, status_code, reason, -requests, -logged, -total_ms, -latencies,
    array(select shelf from shelf_entries where id = old.id and table_name = 'api_keys')
  from gone where span = 60000;
  return old;
end $$;

-- A trigger, so that it also holds while a node of an earlier release takes its turn at the roll-ups.
create function roll_up_shelves() returns trigger language plpgsql set enable_seqscan = off as $$
begin
  insert into usage_shelves as stored
    (shelf, span, bucket, route, status_code, reason, requests, logged, total_ms, latencies)
  select shelf, span, date_bin(span * interval '1 ms', bucket, 'epoch'), route, status_code, reason,
    add_up(requests), add_up(logged), sum(total_ms), add_up(latencies)
  from (
    select shelf, date_bin('1 hour', bucket, 'epoch') as bucket, route, status_code, reason,
      add_up(requests) as requests, add_up(logged) as logged, sum(total_ms) as total_ms, add_up(latencies) as latencies
    from taken, unnest(
      coalesce(shelves, array(select shelf from shelf_entries where id = key_id and table_name = 'api_keys'))
    ) as shelf
    group by 1, 2, 3, 4, 5
  ) as hours, unnest(array[3600000, 86400000]) as span
  group by 1, 2, 3, 4, 5, 6
  on conflict on constraint usage_shelves_pkey do update set requests = stored.requests + excluded.requests,
    logged = stored.logged + excluded.logged, total_ms = stored.total_ms + excluded.total_ms,
    latencies = stored.latencies + excluded.latencies;
  return null;
end $$;
create trigger roll_up_shelves after delete on usage_pending referencing old table as taken
  for each statement execute function roll_up_shelves();
`;
