export default `
-- Every home has its last measure here. swept_at is null when another is due, and is_over has been announced.
alter table home_sizes
  add swept_at timestamptz,
  add is_over boolean not null default false;

create table database_sizes (
  database_id uuid primary key references databases on delete cascade,
  bytes bigint not null
);

-- The accounts that the host holds to a disk quota. Postfix reads it.
create table disk_limits (
  user_id uuid primary key references accounts on delete cascade,
  is_full boolean not null
);

-- The months in which an account was announced to have passed its plan's traffic.
create table bandwidth_notices (
  user_id uuid not null references accounts on delete cascade,
  month text not null,
  primary key (user_id, month)
);
`;
