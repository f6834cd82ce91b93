-- The roles, schemas and extensions that a new Supabase project has.
create role authenticator login noinherit;
grant anon, authenticated, service_role to authenticator;
create role supabase_admin superuser;
create role supabase_auth_admin noinherit createrole;
create role supabase_storage_admin noinherit createrole;
create role supabase_functions_admin noinherit createrole;
create role supabase_realtime_admin noinherit;
create role supabase_replication_admin replication;
create role supabase_read_only_user bypassrls in role pg_read_all_data;
create role supabase_etl_admin replication;
create role dashboard_user;
create role pgbouncer;
create role pgsodium_keyiduser;
create role pgsodium_keyholder;
create role pgsodium_keymaker;
create role pgtle_admin;

create schema extensions;
create schema graphql_public;
create schema pgsodium;
grant usage on schema public, extensions, graphql_public to postgres, anon, authenticated, service_role;

-- The platform sets this on the role, so it outlasts what an extension sets on the database.
alter role postgres set search_path = "$user", public, extensions;

create extension pgcrypto with schema extensions;
create extension "uuid-ossp" with schema extensions;
create extension pg_stat_statements with schema extensions;
create extension supabase_vault;
create extension pg_graphql;

create schema supabase_migrations;
create table supabase_migrations.schema_migrations (version text primary key, statements text[], name text);
