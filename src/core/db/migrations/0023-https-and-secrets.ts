export default `
-- Off for the domains that exist, and for those that come back from a backup without it.
alter table domains add force_https boolean not null default false;

alter table webhooks add previous_secret_sealed bytea, add grace_ends_at timestamptz;
`;
