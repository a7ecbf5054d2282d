export default `
-- Null reads as two thirds of the certificate's life, and as now.
alter table certificates add due_at timestamptz, add advice_at timestamptz;

alter table certificate_orders add cause text not null default 'renew', add outages integer not null default 0;

-- The API's own certificate has challenges too.
alter table acme_challenges drop constraint acme_challenges_order_id_fkey;

create table acme_receipts (
  id uuid primary key,
  directory text not null,
  url text not null,
  private_key_sealed bytea not null
);

create table acme_holds (
  directory text not null,
  subject text not null,
  until timestamptz not null,
  reason text not null,
  primary key (directory, subject)
);

create table acme_failures (
  directory text not null,
  name text not null,
  count integer not null,
  failed_at timestamptz not null,
  addresses text not null,
  reason text not null,
  primary key (directory, name)
);

create table api_certificates (
  id uuid primary key,
  name text not null unique,
  directory text not null,
  -- These four are null until the first certificate arrives.
  full_chain text,
  private_key_sealed bytea,
  valid_from timestamptz,
  expires_at timestamptz,
  due_at timestamptz not null,
  renews_at timestamptz not null,
  advice_at timestamptz not null
);
`;
