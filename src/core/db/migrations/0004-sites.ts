const HANGS_OFF_DOMAIN = `
  id uuid primary key default gen_random_uuid(),
  environment text not null,
  user_id uuid not null references accounts on delete cascade,
  domain_id uuid not null references domains on delete cascade,
  created_at timestamptz not null default clock_timestamp()`;

const PROVISIONING = `
  provisioning text not null default 'recorded',
  provisioning_error text not null default ''`;

export default `
-- Reversed, the names beneath a domain share a prefix.
create index on domains (environment, reverse(domain_name) text_pattern_ops);

create table subdomains (${HANGS_OFF_DOMAIN}, ${PROVISIONING},
  subdomain_name text not null,
  full_name text not null,
  document_root text not null,
  php_version text not null,
  ssl_enabled boolean not null default true,
  constraint subdomains_name unique (environment, full_name)
);
create index on subdomains (user_id);
create index on subdomains (domain_id);

-- Sizes are in MiB. Null follows the plan, and -1 is no limit.
create table php_overrides (${HANGS_OFF_DOMAIN},
  memory_limit integer,
  max_execution_time integer,
  upload_max_filesize integer,
  post_max_size integer,
  unique (domain_id)
);
create index on php_overrides (user_id);

create table redirects (${HANGS_OFF_DOMAIN}, ${PROVISIONING},
  source_path text not null,
  destination_url text not null,
  redirect_type text not null default '301',
  constraint redirects_source unique (domain_id, source_path)
);
create index on redirects (user_id);

create table cron_jobs (${HANGS_OFF_DOMAIN}, ${PROVISIONING},
  task_name text not null,
  command text not null,
  minute text not null,
  hour text not null,
  day_of_month text not null,
  month text not null,
  day_of_week text not null,
  enabled boolean not null default true
);
create unique index cron_jobs_same on cron_jobs (
  domain_id,
  md5(task_name),
  md5(minute || ' ' || hour || ' ' || day_of_month || ' ' || month || ' ' || day_of_week || ' ' || command)
);
create index on cron_jobs (user_id);

create table dns_zones (${HANGS_OFF_DOMAIN}, ${PROVISIONING},
  -- PowerDNS knows a zone by an integer.
  number serial unique,
  serial bigint not null default floor(extract(epoch from clock_timestamp())),
  unique (domain_id)
);
create index on dns_zones (user_id);

create table dns_records (${HANGS_OFF_DOMAIN}, ${PROVISIONING},
  subdomain_id uuid references subdomains on delete cascade,
  type text not null,
  name text not null,
  full_name text not null,
  content text not null,
  -- The content as PowerDNS reads it, which differs for TXT: quoted, escaped and split.
  served_content text not null,
  ttl integer not null,
  priority integer
);
create unique index dns_records_same on dns_records (domain_id, name, type, md5(content), coalesce(priority, 0));
create index on dns_records (full_name, type);
create index on dns_records (user_id);
create index on dns_records (subdomain_id) where subdomain_id is not null;

-- A trigger, so that no writer of records, a restore included, can forget the serial.
create function raise_zone_serial() returns trigger language plpgsql as $$
begin
  with zone as (
    update dns_zones set serial = greatest(serial + 1, floor(extract(epoch from clock_timestamp())))
    where domain_id = coalesce(new.domain_id, old.domain_id)
    returning domain_id, serial
  )
  update dns_records soa
  set (content, served_content) = (
    select text, text from regexp_replace(soa.content, ' [0-9]+ ', ' ' || zone.serial || ' ') as text
  )
  from zone
  where soa.domain_id = zone.domain_id and soa.name = '@' and soa.type = 'SOA';
  return null;
end $$;
create trigger raise_serial after insert or delete on dns_records
  for each row execute function raise_zone_serial();
create trigger raise_serial_on_update after update of full_name, content, ttl, priority on dns_records
  for each row when (new.type <> 'SOA') execute function raise_zone_serial();
`;
