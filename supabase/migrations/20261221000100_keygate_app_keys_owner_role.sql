-- For Keygate's app_keys.ts, after keygate_app_keys. A key acts as `authenticated`, so it is refused
-- for as long as its owner has another role. Replacing the function keeps its grants.

create or replace function public.keygate_check_app_key(digest text) returns jsonb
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
    or account ->> 'role' <> 'authenticated'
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
