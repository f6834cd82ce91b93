-- For the stripe-webhook example.

create table public.stripe_events (
  -- Stripe's own id, which is the same in every delivery of an event.
  id text primary key,
  type text not null,
  payload jsonb not null,
  received_at timestamptz not null default now()
);

alter table public.stripe_events enable row level security;

-- With a grant to anon, anybody could record a payment through the Data API.
revoke all on public.stripe_events from anon, authenticated, service_role;
grant select, insert on public.stripe_events to service_role;
