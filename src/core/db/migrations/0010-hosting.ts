export default `
-- The tables whose back end is on.
create table hosted_tables (
  table_name text primary key,
  back_end text not null
);

-- A trigger, so that no write can forget it, and the write's own reply already says "pending".
create function mark_pending() returns trigger language plpgsql as $$
begin
  if exists (select from hosted_tables where table_name = tg_table_name) and (
    tg_op = 'INSERT' or
    to_jsonb(new) - 'provisioning' - 'provisioning_error' <> to_jsonb(old) - 'provisioning' - 'provisioning_error'
  ) then
    new.provisioning = 'pending';
    new.provisioning_error = '';
  end if;
  return new;
end $$;

do $$
declare
  provisioned text;
begin
  foreach provisioned in array array[
    'domains', 'subdomains', 'redirects', 'certificates', 'cron_jobs', 'dns_zones', 'dns_records',
    'databases', 'mysql_users', 'email_accounts', 'email_forwarders', 'ftp_accounts'
  ] loop
    execute format(
      'create trigger mark_pending before insert or update on %I
        for each row when (new.environment = ''live'') execute function mark_pending()',
      provisioned
    );
  end loop;
end $$;
`;
