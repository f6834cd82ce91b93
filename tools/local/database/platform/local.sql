-- What only the local stack has. No role of the APIs may use this schema.
create schema keygate_local;

-- The bytes of Storage's files lie here, so that a rollback undoes them with their rows.
create table keygate_local.files (id uuid primary key, content bytea not null);
alter table keygate_local.files alter content set storage external;
create function keygate_local.forget_file() returns trigger language plpgsql security definer set search_path = '' as $$
begin
  delete from keygate_local.files where id = old.id;
  return null;
end $$;
create trigger keygate_forget_file after delete on storage.objects
  for each row execute function keygate_local.forget_file();

create function keygate_local.put_file(
  bucket text, path text, content bytea, user_id text default null, mimetype text default 'application/octet-stream',
  cache_control text default 'no-cache', custom jsonb default '{}'
) returns uuid language sql as $$
  insert into storage.buckets (id, name) select bucket, bucket
  where not exists (select from storage.buckets where id = bucket);
  with stored as (
    insert into storage.objects (bucket_id, name, owner, owner_id, version, user_metadata, metadata)
    values (
      bucket, path, (case when pg_input_is_valid(user_id, 'uuid') then user_id end)::uuid, user_id, gen_random_uuid(), custom,
      jsonb_build_object(
        'eTag', '"' || md5(content) || '"', 'size', length(content), 'contentLength', length(content),
        'mimetype', mimetype, 'cacheControl', cache_control, 'lastModified', now(), 'httpStatusCode', 200
      )
    )
    on conflict (bucket_id, name) do update set
      owner = excluded.owner, owner_id = excluded.owner_id, version = excluded.version,
      user_metadata = excluded.user_metadata, metadata = excluded.metadata, updated_at = now()
    returning id
  )
  insert into keygate_local.files select id, content from stored
  on conflict (id) do update set content = excluded.content returning id
$$;
