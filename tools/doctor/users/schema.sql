-- The project's relations and routines, with the two of the platform's tables that hold users' things.
set local search_path = ''; set local enable_nestloop = off;
with recursive
  spaces as (
    select oid as space, nspname as schema from pg_namespace where nspname !~ '^(pg_|supabase_|keygate_(local|doctor)$)'
      and nspname <> all ('{information_schema,auth,storage,realtime,extensions,vault,cron,net,pgsodium,pgmq,graphql,graphql_public}')
  ),
  theirs as (select classid, objid from pg_depend where deptype = 'e'),
  roles (role) as (values ('anon'), ('authenticated')),
  relations as (
    select pg_class.*, nspname as schema from pg_class join pg_namespace on pg_namespace.oid = relnamespace
    where relkind in ('r', 'p', 'v', 'm') and not relispartition and ('pg_class'::regclass, pg_class.oid) not in (table theirs)
      and (relnamespace in (select space from spaces) or pg_class.oid in ('auth.users'::regclass, 'storage.objects'::regclass))
  ),
  attributes as (
    select attrelid as relation, array_agg(attname::text order by attnum) as names, array_agg(attnum order by attnum) as numbers
    from pg_attribute where attnum > 0 and attrelid in (select oid from relations) group by attrelid
  ),
  -- Each type, down through its domains and arrays.
  types (oid, base, modifier, list, required, domains) as (
    select oid, oid, -1, false, false, '{}'::oid[] from pg_type where typtype <> 'd' and typcategory <> 'A'
    union all
    select pg_type.oid, base, greatest(modifier, typtypmod), list or typtype <> 'd', typnotnull, domains || pg_type.oid
    from pg_type join types on types.oid = case when typtype = 'd' then typbasetype when typcategory = 'A' then typelem end
  ),
  kinds as (
    select types.*, typname, typcategory, coalesce(labels, '{}') as labels
    from types join pg_type on pg_type.oid = base
    left join (select enumtypid, array_agg(enumlabel order by enumsortorder) as labels from pg_enum group by 1) as enums on enumtypid = base
  ),
  columns as (
    select attrelid as oid, json_agg(json_build_object('type', typname, 'category', typcategory, 'list', list, 'labels', labels,
      'name', attname, 'sql', quote_ident(attname), 'modifier', greatest(modifier, atttypmod) - 4, 'required', attnotnull or required,
      'default', case when attidentity <> '' then 'identity()' else pg_get_expr(adbin, adrelid) end,
      'generated', attgenerated <> '', 'granted', array(
        select role || ' ' || command from roles, unnest('{select,insert,update}'::text[]) as command
        where has_column_privilege(role, attrelid, attnum, command))
    ) order by attnum) as columns
    from pg_attribute join kinds on kinds.oid = atttypid left join pg_attrdef on adrelid = attrelid and adnum = attnum
    where attnum > 0 and attrelid in (select oid from relations) group by attrelid
  ),
  constraints as (
    select relation as oid, json_agg(json_build_object(
      'name', conname, 'kind', contype, 'condition', pg_get_expr(conbin, conrelid),
      'columns', array(select names[array_position(numbers, number)] from unnest(keys) as number where number > 0),
      'parent', (select nspname || '.' || relname from pg_class join pg_namespace on pg_namespace.oid = relnamespace where pg_class.oid = confrelid),
      'to', array(select (select attname from pg_attribute where attrelid = confrelid and attnum = number) from unnest(confkey) as number)
    ) order by conname) as constraints
    from (
      select conrelid as relation, conname, contype::text, conbin, conrelid, conkey as keys, confrelid, confkey from pg_constraint where conparentid = 0
      union all
      select attrelid, conname, 'd', conbin, 0, array[attnum], null, null
      from pg_attribute join types on types.oid = atttypid and domains <> '{}' join pg_constraint on contypid = any (domains) and contype = 'c'
      union all
      select indrelid, relname, 'u', null, 0, indkey::int2[], null, null from pg_index join pg_class on oid = indexrelid where indisunique
    ) as found join attributes using (relation) group by relation
  ),
  policies as (
    select polrelid as oid, json_agg(json_build_object(
      'name', quote_ident(polname), 'permissive', polpermissive, 'using', pg_get_expr(polqual, polrelid), 'check', pg_get_expr(polwithcheck, polrelid),
      'covers', array(
        select role || ' ' || command from roles, (values ('r', 'select'), ('a', 'insert'), ('w', 'update'), ('d', 'delete')) as commands (letter, command)
        where polcmd::text in ('*', letter)
          and exists (select from unnest(polroles) as listed where case when listed = 0 then true else pg_has_role(role, listed, 'usage') end))
    ) order by polname) as policies from pg_policy group by polrelid
  ),
  routines as (
    select pg_proc.oid, schema || '.' || proname as id, pg_proc.oid::regprocedure::text as signature, schema, proname as name,
      lanname as language, prosecdef as definer, case when lanname = 'plpgsql' then pg_get_functiondef(pg_proc.oid) else '' end as definition,
      coalesce(pg_get_function_sqlbody(pg_proc.oid), prosrc) as body, coalesce(parameters, '[]') as parameters, coalesce(triggers, '{}') as triggers,
      pg_proc.oid in (select refobjid from pg_depend where refclassid = 'pg_proc'::regclass and classid <> 'pg_trigger'::regclass) as "dependedOn"
    from pg_proc join spaces on space = pronamespace join pg_language on pg_language.oid = prolang
    left join (
      select pg_proc.oid, json_agg(json_build_object('type', typname, 'category', typcategory, 'list', list, 'labels', labels,
        'name', coalesce(nullif(name, ''), '$' || place), 'cast', format_type(type, null), 'variadic', mode = 'v') order by place) as parameters
      from pg_proc join spaces on space = pronamespace,
        unnest(coalesce(proallargtypes, proargtypes::oid[]), proargnames, proargmodes) with ordinality as given (type, name, mode, place)
      join kinds on kinds.oid = type where coalesce(mode, 'i') in ('i', 'b', 'v') group by pg_proc.oid
    ) as inputs on inputs.oid = pg_proc.oid
    left join (
      select tgfoid, array_agg(distinct schema || '.' || relname) as triggers from pg_trigger join relations on relations.oid = tgrelid group by 1
    ) as fired on tgfoid = pg_proc.oid
    where prokind in ('f', 'p') and ('pg_proc'::regclass, pg_proc.oid) not in (table theirs)
  )
select
  (select json_agg(json_build_object(
    'id', schema || '.' || relname, 'schema', schema, 'name', relname, 'sql', oid::regclass::text, 'secured', relrowsecurity,
    'view', case when relkind in ('v', 'm') then pg_get_viewdef(oid) end, 'filled', pg_relation_size(oid) > 0,
    'deleters', array(select role from roles where has_table_privilege(role, oid, 'delete')),
    'columns', coalesce(columns, '[]'), 'constraints', coalesce(constraints, '[]'), 'policies', coalesce(policies, '[]')
  ) order by oid) from relations left join columns using (oid) left join constraints using (oid) left join policies using (oid)) as relations,
  (select coalesce(json_agg(routines order by oid), '[]') from routines) as routines,
  array(select typname::text from pg_type where typtype in ('e', 'd') and typnamespace in (select space from spaces)) as enums,
  (select coalesce(json_agg(json_build_object('id', id, 'public', public) order by id), '[]') from storage.buckets) as buckets
