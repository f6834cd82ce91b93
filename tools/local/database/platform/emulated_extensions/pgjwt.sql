-- pgjwt's functions, over pgcrypto's HMAC. The real extension is plain SQL too.
create function url_encode(data bytea) returns text language sql immutable
  return translate(encode(data, 'base64'), E'+/=\n', '-_');
create function url_decode(data text) returns bytea language sql immutable
  return decode(rpad(translate(data, '-_', '+/'), (length(data) + 3) / 4 * 4, '='), 'base64');
create function algorithm_sign(signables text, secret text, algorithm text) returns text language sql immutable
  return url_encode(extensions.hmac(signables, secret, replace(algorithm, 'HS', 'sha')));
create function sign(payload json, secret text, algorithm text default 'HS256') returns text language sql immutable
begin atomic
  select signed || '.' || algorithm_sign(signed, secret, algorithm)
  from concat(
    url_encode(convert_to(format('{"alg":"%s","typ":"JWT"}', algorithm), 'UTF8')), '.',
    url_encode(convert_to(payload::text, 'UTF8'))
  ) as signed;
end;
create function verify(token text, secret text, algorithm text default 'HS256')
returns table (header json, payload json, valid boolean) language sql stable
begin atomic
  select convert_from(url_decode(parts[1]), 'UTF8')::json, claims,
    parts[3] = algorithm_sign(parts[1] || '.' || parts[2], secret, algorithm)
      and numrange((claims ->> 'nbf')::numeric, (claims ->> 'exp')::numeric) @> extract(epoch from now())
  from string_to_array(token, '.') as parts, cast(convert_from(url_decode(parts[2]), 'UTF8') as json) as claims;
end;
