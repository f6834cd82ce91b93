-- For Keygate's app_keys.ts. It depends on no other migration.

create schema if not exists keygate;

create table keygate.app_keys (
  id uuid primary key default gen_random_uuid(),
  -- The key's SHA-256. The key itself is never stored.
  digest bytea not null unique check (octet_length(digest) = 32),
  -- A deleted user's keys stay, with no owner, so that they count as revoked and not as guesses.
  owner_id uuid references auth.users (id) on delete set null,
  name text not null,
  scopes text[] not null,
  -- The prefix and 4 random characters, by which the owner tells the keys apart.
  start text not null,
  created_at timestamptz not null default clock_timestamp(),
  last_used_at timestamptz,
  expires_at timestamptz,
  -- In the future while a rotated key is in its overlap.
  revoked_at timestamptz
);

create index app_keys_by_owner on keygate.app_keys (owner_id);

-- The functions below are the only way in. They run as their creator, since service_role cannot
-- read auth.users, and only service_role may call them.
alter table keygate.app_keys enable row level security;
revoke all on keygate.app_keys from public, anon, authenticated, service_role;

-- How many live keys an owner may have. As many again may be in the overlap of a rotation.
create function keygate.app_key_limit() returns integer
language sql immutable set search_path = ''
as $$ select 50 $$;

create function keygate.app_key_end(entry keygate.app_keys) returns timestamptz
language sql immutable set search_path = ''
as $$ select least(entry.expires_at, entry.revoked_at, 'infinity') $$;

create function keygate.describe_app_key(entry keygate.app_keys) returns jsonb
language sql stable set search_path = ''
as $$
  select jsonb_build_object(
    'id', entry.id, 'name', entry.name, 'scopes', entry.scopes, 'start', entry.start,
    'createdAt', entry.created_at, 'lastUsedAt', entry.last_used_at,
    'expiresAt', least(entry.expires_at, entry.revoked_at), 'rotated', entry.revoked_at is not null
  )
$$;

-- Makes one owner's changes take turns, so that concurrent ones cannot pass the limit together.
-- It also forgets all but the 100 keys that ended last, so that nobody can fill the table.
create function keygate.prepare_app_keys(owner uuid) returns void
language plpgsql volatile set search_path = ''
as $$
begin
  perform pg_advisory_xact_lock(hashtextextended('keygate.app_keys ' || owner, 0));
  delete from keygate.app_keys where id = any (array(
    select ended.id from keygate.app_keys as ended
    where ended.owner_id = owner and keygate.app_key_end(ended) <= clock_timestamp()
    order by keygate.app_key_end(ended) desc offset 100
  ));
end;
$$;

create function public.keygate_create_app_key(
  owner uuid, digest text, start text, name text, scopes text[], expires_at timestamptz
) returns jsonb
language plpgsql volatile security definer set search_path = ''
as $$
declare
  created keygate.app_keys;
begin
  perform keygate.prepare_app_keys(owner);
  if not exists (select from auth.users where id = owner) then
    return jsonb_build_object('refused', 'owner_not_found');
  end if;
  if keygate.app_key_limit() <= (
    select count(*) from keygate.app_keys as entry
    where entry.owner_id = owner and entry.revoked_at is null
      and keygate.app_key_end(entry) > clock_timestamp()
  ) then
    return jsonb_build_object('refused', 'too_many_keys');
  end if;
  insert into keygate.app_keys (owner_id, digest, start, name, scopes, expires_at)
  values (owner, decode(digest, 'hex'), start, name, scopes, expires_at)
  returning * into created;
  return keygate.describe_app_key(created);
end;
$$;

-- One JSON value, so that the Data API's row limit cannot cut the list short.
create function public.keygate_list_app_keys(owner uuid) returns jsonb
language sql volatile security definer set search_path = ''
as $$
  select jsonb_build_object(
    'keys', coalesce(jsonb_agg(keygate.describe_app_key(entry) order by entry.created_at desc), '[]')
  )
  from keygate.app_keys as entry
  where entry.owner_id = owner and coalesce(entry.revoked_at, 'infinity') > clock_timestamp()
$$;

create function public.keygate_rotate_app_key(
  owner uuid, key_id uuid, digest text, start text, overlap_seconds integer
) returns jsonb
language plpgsql volatile security definer set search_path = ''
as $$
declare
  former keygate.app_keys;
  created keygate.app_keys;
begin
  perform keygate.prepare_app_keys(owner);
  -- A key has one successor at most, and a key that has ended has none.
  select * into former from keygate.app_keys as entry
  where entry.id = key_id and entry.owner_id = owner and entry.revoked_at is null
    and keygate.app_key_end(entry) > clock_timestamp()
  for update;
  if not found then
    return jsonb_build_object('refused', 'key_not_found');
  end if;
  if overlap_seconds > 0 and keygate.app_key_limit() <= (
    select count(*) from keygate.app_keys as entry
    where entry.owner_id = owner and entry.revoked_at is not null
      and keygate.app_key_end(entry) > clock_timestamp()
  ) then
    return jsonb_build_object('refused', 'too_many_keys');
  end if;
  update keygate.app_keys set revoked_at = clock_timestamp() + make_interval(secs => overlap_seconds)
  where id = key_id;
  insert into keygate.app_keys (owner_id, digest, start, name, scopes, expires_at)
  values (owner, decode(digest, 'hex'), start, former.name, former.scopes, former.expires_at)
  returning * into created;
  return keygate.describe_app_key(created);
end;
$$;

create function public.keygate_revoke_app_key(owner uuid, key_id uuid) returns jsonb
language plpgsql volatile security definer set search_path = ''
as $$
begin
  update keygate.app_keys set revoked_at = clock_timestamp()
  where id = key_id and owner_id = owner and coalesce(revoked_at, 'infinity') > clock_timestamp();
  return jsonb_build_object('revoked', found);
end;
$$;

-- Says whether a key is unknown, revoked or live, and notes a live one's use.
create function public.keygate_check_app_key(digest text) returns jsonb
language plpgsql volatile security definer set search_path = ''
as $$
declare
  moment constant timestamptz := clock_timestamp();
  entry keygate.app_keys;
  account jsonb;
begin
  select * into entry from keygate.app_keys
  where app_keys.digest = decode(keygate_check_app_key.digest, 'hex');
  if not found then
    return jsonb_build_object('state', 'unknown');
  end if;

  -- As JSON, since the columns of auth.users differ between versions of Auth.
  select to_jsonb(users) into account from auth.users where users.id = entry.owner_id;
  if keygate.app_key_end(entry) <= moment or account is null
    or account ->> 'deleted_at' is not null or (account ->> 'banned_until')::timestamptz > moment
  then
    return jsonb_build_object('state', 'revoked');
  end if;

  -- Noting the use waits neither for the disk nor for another worker that is noting it too.
  perform set_config('synchronous_commit', 'off', true);
  update keygate.app_keys set last_used_at = moment
  where id = (select id from keygate.app_keys where id = entry.id for no key update skip locked);

  return jsonb_build_object(
    'state', 'live', 'id', entry.id, 'name', entry.name, 'owner', entry.owner_id, 'scopes', entry.scopes,
    'secondsLeft', extract(epoch from least(entry.expires_at, entry.revoked_at) - moment),
    'claims', jsonb_build_object(
      'email', coalesce(account ->> 'email', ''),
      'phone', coalesce(account ->> 'phone', ''),
      'app_metadata', coalesce(nullif(account -> 'raw_app_meta_data', 'null'), '{}'),
      'is_anonymous', coalesce((account ->> 'is_anonymous')::boolean, false)
    )
  );
end;
$$;

revoke all on function
  keygate.app_key_limit(), keygate.app_key_end(keygate.app_keys),
  keygate.describe_app_key(keygate.app_keys), keygate.prepare_app_keys(uuid),
  public.keygate_create_app_key(uuid, text, text, text, text[], timestamptz),
  public.keygate_list_app_keys(uuid), public.keygate_rotate_app_key(uuid, uuid, text, text, integer),
  public.keygate_revoke_app_key(uuid, uuid), public.keygate_check_app_key(text)
  from public, anon, authenticated, service_role;
grant execute on function
  public.keygate_create_app_key(uuid, text, text, text, text[], timestamptz),
  public.keygate_list_app_keys(uuid), public.keygate_rotate_app_key(uuid, uuid, text, text, integer),
  public.keygate_revoke_app_key(uuid, uuid), public.keygate_check_app_key(text)
  to service_role;
