export default `
-- Once for each transaction: thousands of updates of one row in it would take time by their square.
create or replace function raise_zone_serial() returns trigger language plpgsql as $$
declare
  zone_of uuid := coalesce(new.domain_id, old.domain_id);
begin
  -- A new SOA still needs its serial written in.
  if current_setting('panelgate.raised_zone', true) = zone_of::text and new.type is distinct from 'SOA' then
    return null;
  end if;
  perform set_config('panelgate.raised_zone', zone_of::text, true);
  with zone as (
    update dns_zones set serial = greatest(serial + 1, floor(extract(epoch from clock_timestamp())))
    where domain_id = zone_of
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
`;
