export default `
alter table plans
  add max_api_keys integer not null default -1,
  add api_requests_per_minute integer not null default -1;

-- A cached key holds these limits, and so depends on its owner's plan and its reseller's.
create constraint trigger count_change after update of max_api_keys, api_requests_per_minute
  on plans deferrable initially deferred for each row execute function count_key_change();

create constraint trigger count_change_of_plan after update of plan_id
  on accounts deferrable initially deferred for each row execute function count_key_change();

-- The last measure of each home that counts against a reseller's disk quota.
create table home_sizes (
  user_id uuid not null references accounts on delete cascade,
  environment text not null,
  bytes bigint not null,
  inodes bigint not null,
  primary key (user_id, environment)
);
`;
