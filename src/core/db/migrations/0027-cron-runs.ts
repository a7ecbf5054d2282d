export default `
alter table cron_jobs
  add email_on_error boolean not null default false,
  add email_recipient text not null default '',
  add timeout_seconds integer not null default 0;
`;
