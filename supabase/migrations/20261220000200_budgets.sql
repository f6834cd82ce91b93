-- For the transfer example. A budget is a user's own plan, so its owner may set any balance.

create table public.budgets (
  id integer generated always as identity primary key,
  owner_id uuid not null default auth.uid() references auth.users (id) on delete cascade,
  balance integer not null default 0
);

create index budgets_by_owner on public.budgets (owner_id);

alter table public.budgets enable row level security;

revoke all on public.budgets from anon, authenticated, service_role;
revoke all on sequence public.budgets_id_seq from anon, authenticated, service_role;
grant select, delete, insert (balance), update (balance) on public.budgets to authenticated;

create policy "users keep their own budgets" on public.budgets
  for all to authenticated
  using (owner_id = (select auth.uid())) with check (owner_id = (select auth.uid()));
