export default `
create table jobs (
  id bigserial primary key,
  queue text not null,
  key text,
  payload jsonb not null,
  run_at timestamptz not null,
  attempts integer not null default 0,
  leased_until timestamptz
);
create index on jobs (run_at);
create index on jobs (queue, key) where key is not null;

create table recurring_tasks (
  name text primary key,
  next_at timestamptz not null
);
`;
