-- For the paypal-webhook and pubsub-push examples.

create table public.deliveries (
  sender text,
  -- The sender's own id, which is the same each time that it repeats a delivery.
  id text,
  payload jsonb not null,
  received_at timestamptz not null default now(),
  primary key (sender, id)
);

alter table public.deliveries enable row level security;

revoke all on public.deliveries from anon, authenticated, service_role;
grant select, insert on public.deliveries to service_role;
