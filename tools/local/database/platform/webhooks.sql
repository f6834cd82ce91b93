-- The trigger behind Database Webhooks. Its arguments: URL, method, headers, parameters and milliseconds.
create schema supabase_functions;
grant usage on schema supabase_functions to anon, authenticated, service_role;

create table supabase_functions.hooks (
  id bigserial primary key, hook_table_id integer not null, hook_name text not null,
  created_at timestamptz not null default now(), request_id bigint
);
create function supabase_functions.http_request() returns trigger language plpgsql security definer as $$
declare
  headers jsonb := coalesce(nullif(tg_argv[2], 'null'), '{}');
  params jsonb := coalesce(nullif(tg_argv[3], 'null'), '{}');
  milliseconds integer := coalesce(nullif(tg_argv[4], 'null'), '1000');
  request_id bigint;
begin
  -- `supabase db pull` often writes a statement that drops pg_net.
  if to_regnamespace('net') is not null then
    request_id := case upper(tg_argv[1])
      when 'GET' then net.http_get(tg_argv[0], params, headers, milliseconds)
      else net.http_post(tg_argv[0], jsonb_build_object(
        'type', tg_op, 'table', tg_table_name, 'schema', tg_table_schema, 'record', new, 'old_record', old
      ), params, headers, milliseconds)
    end;
  end if;
  insert into supabase_functions.hooks (hook_table_id, hook_name, request_id) values (tg_relid, tg_name, request_id);
  return coalesce(new, old);
end $$;
