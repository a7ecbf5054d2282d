export default `
alter table backups
  add copy_status text,
  add copy_error text not null default '',
  add copied_at timestamptz,
  add constraint backups_only_live_copies check (copy_status is null or environment = 'live');
`;
