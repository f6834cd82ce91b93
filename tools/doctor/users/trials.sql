-- What the test of two users adds to the local database. No role of the APIs may use this schema.
create schema keygate_doctor;
create table keygate_doctor.changes (place bigserial primary key, change jsonb);

-- The other user has a row in every table, and a real one has not. So no foreign key may hold up a delete.
update pg_trigger set tgenabled = 'D' where tgfoid in ('"RI_FKey_noaction_del"'::regproc, '"RI_FKey_restrict_del"'::regproc);

create function keygate_doctor.note(relation text, operation text, before jsonb, after jsonb) returns boolean language plpgsql as $$
begin
  insert into keygate_doctor.changes (change) values (
    jsonb_build_object('table', relation, 'operation', lower(operation), 'before', before, 'after', after)
      - case operation when 'INSERT' then 'before' when 'DELETE' then 'after' else '' end);
  return true;
end $$;
-- Postgres keeps a copy of this and its plans for each table, so it must be small.
create function keygate_doctor.note_change() returns trigger language plpgsql security definer set search_path = '' as $$
begin found := keygate_doctor.note(tg_argv[0], tg_op, to_jsonb(old), to_jsonb(new)); return null; end $$;

-- The claims of a token that Auth would give this user now.
create function keygate_doctor.claims(person uuid, hook text) returns jsonb language plpgsql as $$
declare
  claims jsonb := (
    select jsonb_build_object('sub', id, 'role', 'authenticated', 'aud', aud, 'email', email, 'phone', phone, 'aal', 'aal2',
      'is_anonymous', false, 'app_metadata', raw_app_meta_data, 'user_metadata', raw_user_meta_data)
    from auth.users where id = person);
begin
  if hook is not null then
    execute format('select coalesce(%s($1) -> ''claims'', $1 -> ''claims'')', hook) into claims
      using jsonb_build_object('user_id', person, 'claims', claims);
  end if;
  return claims;
exception when others then return claims;
end $$;

-- Switches every trigger off or on. Postgres drops all its plans when this setting changes, so steps in a row share one change.
create function keygate_doctor.quieten(quiet boolean) returns void language plpgsql as $$
begin
  if quiet <> (current_setting('session_replication_role') = 'replica') then
    perform set_config('session_replication_role', case when quiet then 'replica' else 'origin' end, true);
  end if;
end $$;

-- Runs lists of steps, and undoes each list unless it is to be kept. Gives an outcome for each step that ran.
create function keygate_doctor.run(trials jsonb, keep boolean, hook text) returns setof jsonb language plpgsql
set search_path = public, extensions set standard_conforming_strings = on as $$
declare
  trial jsonb; step jsonb; outcomes jsonb[]; value jsonb; changes jsonb; since bigint; claims jsonb;
  state text; message text; broken text; missing text; context text;
begin
  for trial in select jsonb_array_elements(trials) loop
    outcomes := '{}'; claims := null;
    begin
      for step in select jsonb_array_elements(trial) loop
        since := coalesce(pg_sequence_last_value('keygate_doctor.changes_place_seq'), 0); value := null; changes := '[]';
        if step ->> 'user' is null then claims := jsonb_build_object('role', step -> 'role');
        elsif claims ->> 'sub' is distinct from step ->> 'user' then claims := keygate_doctor.claims((step ->> 'user')::uuid, hook); end if;
        perform keygate_doctor.quieten(step ? 'quiet');
        begin
          perform set_config('request.jwt.claims', claims::text, true), set_config('role', coalesce(step ->> 'role', 'none'), true);
          if step ? 'gives' then execute step ->> 'sql' into value; else execute step ->> 'sql'; end if;
          perform set_config('role', 'none', true), set_config('request.jwt.claims', '', true);
          if step ? 'quiet' then claims := null; end if;
          if pg_sequence_last_value('keygate_doctor.changes_place_seq') > since then
            select coalesce(jsonb_agg(change order by place), '[]') into changes from keygate_doctor.changes where place > since;
            claims := null;
          end if;
          outcomes := outcomes || jsonb_build_object('value', value, 'changes', changes);
          if step ? 'undone' then raise sqlstate 'KG001'; end if;
        exception
          when sqlstate 'KG001' then null;
          when others or assert_failure then
            get stacked diagnostics state = returned_sqlstate, message = message_text, broken = constraint_name,
              missing = column_name, context = pg_exception_context;
            outcomes := outcomes || jsonb_build_object('changes', changes, 'error', jsonb_build_object(
              'code', state, 'message', message, 'constraint', broken, 'column', missing, 'context', context));
        end;
        exit when step ? 'needed' and changes = '[]';
      end loop;
      if not keep then raise sqlstate 'KG001'; end if;
    exception when sqlstate 'KG001' then null;
    end;
    return next to_jsonb(outcomes);
  end loop;
  perform keygate_doctor.quieten(false);
end $$;
