-- Every request is answered with 503, and never sent.
create domain http_method as text;
create type http_header as (field varchar, value varchar);
create type http_request as (method http_method, uri varchar, headers http_header[], content_type varchar, content varchar);
create type http_response as (status integer, content_type varchar, headers http_header[], content varchar);

create function http(request http_request) returns http_response language sql
  return row(503, 'application/json', '{}', '{"message": "The local database sends no request"}')::http_response;
create function http_get(uri varchar) returns http_response language sql return http(null);
create function http_get(uri varchar, data jsonb) returns http_response language sql return http(null);
create function http_head(uri varchar) returns http_response language sql return http(null);
create function http_delete(uri varchar) returns http_response language sql return http(null);
create function http_post(uri varchar, data jsonb) returns http_response language sql return http(null);
create function http_post(uri varchar, content varchar, content_type varchar) returns http_response language sql return http(null);
create function http_put(uri varchar, content varchar, content_type varchar) returns http_response language sql return http(null);
create function http_patch(uri varchar, content varchar, content_type varchar) returns http_response language sql return http(null);
create function http_header(field varchar, value varchar) returns http_header language sql return row(field, value)::http_header;
create function http_set_curlopt(curlopt varchar, value varchar) returns boolean language sql return true;
create function http_reset_curlopt() returns boolean language sql return true;
create function urlencode(string varchar) returns text language sql immutable strict as $$
  select coalesce(string_agg(case
    when letter ~ '[A-Za-z0-9_.~-]' then letter
    when letter = ' ' then '+'
    else regexp_replace(upper(encode(convert_to(letter, 'UTF8'), 'hex')), '..', '%\&', 'g')
  end, '' order by place), '')
  from string_to_table(string, null) with ordinality as letters (letter, place)
$$;
