-- What the API's roles can reach in the schemas $1: each table, view and function that goes round
-- RLS, and each policy that applies to one of those roles.
with recursive
  roles as (select unnest(array['anon', 'authenticated']) as role),
  exposed as (select oid from pg_namespace where nspname in (select json_array_elements_text($1))),
  from_extensions as (select classid, objid from pg_depend where deptype = 'e'),
  reads as (
    select distinct rule.ev_class as reader, needs.refobjid as source
    from pg_rewrite as rule
    join pg_depend as needs on needs.classid = 'pg_rewrite'::regclass and needs.objid = rule.oid
    where needs.refclassid = 'pg_class'::regclass and needs.refobjid <> rule.ev_class
  ),
  granted as (
    select role, oid, relnamespace, rights,
      exists (
        select from pg_options_to_table(reloptions)
        where case when option_name = 'security_invoker' then option_value::boolean end
      ) as invoker
    from pg_class, roles, array_remove(array[
      case when has_any_column_privilege(role, oid, 'select') then 'select' end,
      case when has_any_column_privilege(role, oid, 'insert') then 'insert' end,
      case when has_any_column_privilege(role, oid, 'update') then 'update' end,
      case when has_table_privilege(role, oid, 'delete') then 'delete' end
    ], null) as rights
    where relkind in ('r', 'p', 'f', 'v', 'm') and rights <> '{}'
      and relnamespace not in ('pg_catalog'::regnamespace, 'information_schema'::regnamespace)
      and ('pg_class'::regclass, oid) not in (table from_extensions)
  ),
  sources as materialized (select reader, granted.* from reads join granted on granted.oid = source),
  reachable as (
    select * from granted
    where relnamespace in (table exposed) and has_schema_privilege(role, relnamespace, 'usage')
      -- Storage and Realtime have APIs of their own, which obey these tables' policies.
      or oid in (to_regclass('storage.objects'), to_regclass('realtime.messages'))
    union
    -- An invoker's view reaches its sources even in a schema that the role may not use.
    select role, sources.oid, sources.relnamespace, sources.rights, sources.invoker
    from reachable join sources using (role)
    where reader = reachable.oid and reachable.invoker
  ),
  relations as (
    select case relkind
        when 'v' then 'view' when 'm' then 'materialized view' when 'f' then 'foreign table' else 'table'
      end as kind,
      oid::regclass::text as name, nspname as schema, relname as "bareName", array_agg(role order by role) as roles
    from reachable join pg_class using (oid)
    join (select oid as space, nspname from pg_namespace) as spaces on space = pg_class.relnamespace
    where case when relkind = 'v' then not invoker and oid in (select reader from reads) else not relrowsecurity end
    group by oid, relkind, nspname, relname
  ),
  functions as (
    select 'function' as kind, pg_proc.oid::regprocedure::text as name, nspname as schema, proname as "bareName",
      array_agg(role order by role) as roles
    from pg_proc join pg_namespace on pg_namespace.oid = pronamespace, roles
    where prosecdef and pronamespace in (table exposed)
      -- The API calls no procedure, and nobody can call a trigger's function.
      and prokind = 'f' and prorettype not in ('trigger'::regtype, 'event_trigger'::regtype)
      and ('pg_proc'::regclass, pg_proc.oid) not in (table from_extensions)
      and has_schema_privilege(role, pronamespace, 'usage')
      and has_function_privilege(role, pg_proc.oid, 'execute')
    group by pg_proc.oid, nspname, proname
  ),
  policies as (
    select polname as "bareName", quote_ident(polname) as name, polrelid::regclass::text as "table",
      nspname as schema, relname as "bareTable", role, polpermissive as permissive,
      array(
        select command from unnest(rights) as command
        where polcmd in ('*', case command when 'select' then 'r' when 'insert' then 'a' when 'update' then 'w' else 'd' end)
      ) as commands,
      pg_get_expr(polqual, polrelid) as "using", pg_get_expr(polwithcheck, polrelid) as "check"
    from pg_policy
    join reachable on reachable.oid = polrelid
    join pg_class on pg_class.oid = polrelid and relrowsecurity
    join pg_namespace on pg_namespace.oid = pg_class.relnamespace
    where exists (
      select from unnest(polroles) as listed where case when listed = 0 then true else pg_has_role(role, listed, 'usage') end
    )
  )
select
  (select coalesce(json_agg(found order by name collate "C"), '[]') from (table relations union all table functions) as found) as exposures,
  (select coalesce(json_agg(policies order by "table" collate "C", name collate "C", role), '[]') from policies where commands <> '{}') as policies;
