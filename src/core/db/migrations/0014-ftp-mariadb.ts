export default `
-- Whether MariaDB holds databases for this restore.
alter table restore_journals add has_dumps boolean not null default false;

-- The system user of each account that has FTP logins, as the agent reported it. ProFTPD reads it.
create table ftp_owners (
  user_id uuid primary key references accounts on delete cascade,
  uid integer not null,
  gid integer not null,
  home text not null
);
`;
