-- Keys can be listed and referred to. There is no key material, and no function that encrypts.
create table pgsodium.key (
  id uuid primary key default gen_random_uuid(), status text default 'valid', created timestamptz default now(),
  expires timestamptz, key_type text, key_id bigserial, key_context bytea, name text unique, associated_data text,
  comment text
);
create view pgsodium.valid_key as select * from pgsodium.key;
create function pgsodium.create_key(key_type text default 'aead-det', name text default null)
returns pgsodium.key language sql
  as $$ insert into pgsodium.key (key_type, name) values ($1, $2) returning * $$;
