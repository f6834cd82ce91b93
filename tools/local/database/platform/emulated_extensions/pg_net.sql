-- A request is queued, where a test can read it, and stays there. Only the local stack delivers it.
create schema net;
create table net.http_request_queue (
  id bigserial primary key, method text not null, url text not null, headers jsonb, body bytea,
  timeout_milliseconds integer not null
);
create table net._http_response (
  id bigint, status_code integer, content_type text, headers jsonb, content text, timed_out boolean,
  error_msg text, created timestamptz not null default now()
);
create type net.request_status as enum ('PENDING', 'SUCCESS', 'ERROR');
create type net.http_response as (status_code integer, headers jsonb, body text);
create type net.http_response_result as (status net.request_status, message text, response net.http_response);

create function net._urlencode_string(string varchar) returns text language sql immutable as $$
  select regexp_replace(encode(convert_to(string, 'UTF8'), 'hex'), '..', '%\&', 'g')
$$;
create function net._enqueue(method text, url text, params jsonb, headers jsonb, body jsonb, milliseconds integer)
returns bigint language plpgsql security definer set search_path = '' as $$
declare
  query text := (
    select string_agg(net._urlencode_string(key) || '=' || net._urlencode_string(value), '&') from jsonb_each_text(params)
  );
  request_id bigint;
begin
  insert into net.http_request_queue (method, url, headers, body, timeout_milliseconds) values (
    method, concat(url || coalesce(case when url ~ '[?]' then '&' else '?' end || query, '')),
    headers, convert_to(body::text, 'UTF8'), milliseconds
  ) returning id into request_id;
  -- The engine looks for this file.
  copy (select) to '/tmp/queued';
  return request_id;
end $$;
create function net.http_get(
  url text, params jsonb default '{}', headers jsonb default '{}', timeout_milliseconds integer default 5000
) returns bigint language sql as $$ select net._enqueue('GET', url, params, headers, null, timeout_milliseconds) $$;
create function net.http_post(
  url text, body jsonb default '{}', params jsonb default '{}',
  headers jsonb default '{"Content-Type": "application/json"}', timeout_milliseconds integer default 5000
) returns bigint language sql as $$ select net._enqueue('POST', url, params, headers, body, timeout_milliseconds) $$;
create function net.http_delete(
  url text, params jsonb default '{}', headers jsonb default '{}', timeout_milliseconds integer default 5000,
  body jsonb default null
) returns bigint language sql as $$ select net._enqueue('DELETE', url, params, headers, body, timeout_milliseconds) $$;
-- It cannot wait, since the answer is written in a later transaction of the one session.
create function net.http_collect_response(request_id bigint, async boolean default true)
returns net.http_response_result language sql security definer as $$
  select case when status_code is null then 'ERROR' else 'SUCCESS' end::net.request_status,
    coalesce(error_msg, case when id is null then 'request matching request_id not found' else 'ok' end),
    case when status_code is not null then row(status_code, headers, content)::net.http_response end
  from (select) as one left join net._http_response on id = request_id
$$;
grant usage on schema net to anon, authenticated, service_role;
