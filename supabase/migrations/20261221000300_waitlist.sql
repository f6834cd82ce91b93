-- For the waitlist example.

create table public.waitlist (
  email text primary key check (char_length(email) <= 254),
  created_at timestamptz not null default now()
);

alter table public.waitlist enable row level security;

-- With a grant to anon, a script could write through the Data API and prove nothing.
revoke all on public.waitlist from anon, authenticated, service_role;
grant select, insert (email) on public.waitlist to service_role;
