-- The trigger behind Database Webhooks. It notes that it fired, and sends nothing.
create schema supabase_functions;
grant usage on schema supabase_functions to anon, authenticated, service_role;

create table supabase_functions.hooks (
  id bigserial primary key, hook_table_id integer not null, hook_name text not null,
  created_at timestamptz not null default now(), request_id bigint
);
create function supabase_functions.http_request() returns trigger language plpgsql security definer as $$
begin
  insert into supabase_functions.hooks (hook_table_id, hook_name) values (tg_relid, tg_name);
  return coalesce(new, old);
end $$;
