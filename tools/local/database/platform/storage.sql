-- Storage's tables and the helpers that policies call.
create schema storage;
grant usage on schema storage to anon, authenticated, service_role, supabase_storage_admin;

create type storage.buckettype as enum ('STANDARD', 'ANALYTICS', 'VECTOR');
create table storage.buckets (
  id text primary key, name text not null unique, owner uuid,
  created_at timestamptz default now(), updated_at timestamptz default now(),
  public boolean default false, avif_autodetection boolean default false, file_size_limit bigint,
  allowed_mime_types text[], owner_id text, type storage.buckettype not null default 'STANDARD'
);
create table storage.objects (
  id uuid primary key default gen_random_uuid(), bucket_id text references storage.buckets, name text, owner uuid,
  created_at timestamptz default now(), updated_at timestamptz default now(),
  last_accessed_at timestamptz default now(), metadata jsonb,
  path_tokens text[] generated always as (string_to_array(name, '/')) stored,
  version text, owner_id text, user_metadata jsonb, level integer, unique (bucket_id, name)
);
create table storage.prefixes (
  bucket_id text references storage.buckets, name text, level integer,
  created_at timestamptz default now(), updated_at timestamptz default now(), primary key (bucket_id, name)
);
create table storage.s3_multipart_uploads (
  id text primary key, in_progress_size bigint not null default 0, upload_signature text not null,
  bucket_id text not null references storage.buckets, key text not null, version text not null, owner_id text,
  created_at timestamptz not null default now(), user_metadata jsonb
);
create table storage.s3_multipart_uploads_parts (
  id uuid primary key default gen_random_uuid(),
  upload_id text not null references storage.s3_multipart_uploads on delete cascade,
  size bigint not null default 0, part_number integer not null, bucket_id text not null references storage.buckets,
  key text not null, etag text not null, owner_id text, version text not null,
  created_at timestamptz not null default now()
);
alter table storage.buckets enable row level security;
alter table storage.objects enable row level security;
alter table storage.prefixes enable row level security;
alter table storage.s3_multipart_uploads enable row level security;
alter table storage.s3_multipart_uploads_parts enable row level security;
grant all on all tables in schema storage to anon, authenticated, service_role, supabase_storage_admin;

create function storage.foldername(name text) returns text[] language sql immutable
  as $$ select trim_array(string_to_array(name, '/'), least(length(name), 1)) $$;
create function storage.filename(name text) returns text language sql immutable
  as $$ select split_part(name, '/', -1) $$;
create function storage.extension(name text) returns text language sql immutable
  as $$ select split_part(storage.filename(name), '.', -1) $$;
create function storage.operation() returns text language sql stable
  as $$ select current_setting('storage.operation', true) $$;
create function storage.allow_any_operation(expected_operations text[]) returns boolean language sql stable as $$
  select exists (
    select from unnest(expected_operations) as expected
    where expected <> '' and regexp_replace(expected, '^storage[.]', '') = regexp_replace(storage.operation(), '^storage[.]', '')
  )
$$;
create function storage.allow_only_operation(expected_operation text) returns boolean language sql stable
  as $$ select storage.allow_any_operation(array[expected_operation]) $$;

-- `supabase db pull` copies Storage's own triggers into a project's migrations.
do $$
declare name text;
begin
  foreach name in array array[
    'delete_prefix_hierarchy_trigger', 'enforce_bucket_name_length', 'objects_insert_prefix_trigger',
    'objects_update_prefix_trigger', 'prefixes_insert_trigger', 'protect_delete', 'update_updated_at_column'
  ] loop
    execute format(
      'create function storage.%I() returns trigger language plpgsql as %L', name, 'begin return coalesce(new, old); end'
    );
  end loop;
end $$;
