-- Working queues, in the tables that pgmq uses: q_<name> for messages, and a_<name> for the archive.
create table pgmq.meta (
  queue_name varchar primary key, is_partitioned boolean not null default false,
  is_unlogged boolean not null default false, created_at timestamptz not null default now()
);
create type pgmq.message_record as (
  msg_id bigint, read_ct integer, enqueued_at timestamptz, vt timestamptz, message jsonb, headers jsonb
);
create type pgmq.metrics_result as (
  queue_name text, queue_length bigint, newest_msg_age_sec integer, oldest_msg_age_sec integer,
  total_messages bigint, scrape_time timestamptz, queue_visible_length bigint
);

-- In a template, %1$s is the queue's table and %2$s its archive.
create function pgmq._sql(template text, queue_name text) returns text language sql immutable
  return format(template, 'pgmq.' || quote_ident('q_' || lower(queue_name)), 'pgmq.' || quote_ident('a_' || lower(queue_name)));

create function pgmq.create(queue_name text) returns void language plpgsql as $$
begin
  execute pgmq._sql('
    create table if not exists %1$s (
      msg_id bigint primary key generated always as identity, read_ct integer not null default 0,
      enqueued_at timestamptz not null default now(), vt timestamptz not null, message jsonb, headers jsonb
    );
    create table if not exists %2$s (like %1$s, archived_at timestamptz not null default now())', queue_name);
  insert into pgmq.meta values (queue_name) on conflict do nothing;
end $$;
create function pgmq.create_non_partitioned(queue_name text) returns void language sql as 'select pgmq.create($1)';
create function pgmq.create_unlogged(queue_name text) returns void language sql as 'select pgmq.create($1)';
create function pgmq.list_queues() returns setof pgmq.meta language sql as 'table pgmq.meta';
create function pgmq.drop_queue(queue_name text) returns boolean language plpgsql as $$
begin
  execute pgmq._sql('drop table if exists %1$s, %2$s', queue_name);
  delete from pgmq.meta where meta.queue_name = $1;
  return found;
end $$;
create function pgmq.purge_queue(queue_name text) returns bigint language plpgsql as $$
declare gone bigint;
begin
  execute pgmq._sql('delete from %1$s', queue_name);
  get diagnostics gone = row_count;
  return gone;
end $$;

create function pgmq.send(queue_name text, msg jsonb, headers jsonb, delay integer default 0)
returns setof bigint language plpgsql as $$
begin
  return query execute pgmq._sql('
    insert into %1$s (message, headers, vt) values ($1, $2, clock_timestamp() + make_interval(secs => $3))
    returning msg_id', queue_name) using msg, headers, delay;
end $$;
create function pgmq.send(queue_name text, msg jsonb, delay integer default 0) returns setof bigint language sql
  as 'select pgmq.send($1, $2, null::jsonb, $3)';
create function pgmq.send(queue_name text, msg jsonb, delay timestamptz) returns setof bigint language sql
  as 'select pgmq.send($1, $2, extract(epoch from $3 - now())::integer)';
create function pgmq.send_batch(queue_name text, msgs jsonb[], delay integer default 0) returns setof bigint language sql
  as 'select pgmq.send($1, msg, $3) from unnest($2) as msg';

create function pgmq.read(queue_name text, vt integer, qty integer, conditional jsonb default '{}')
returns setof pgmq.message_record language plpgsql as $$
begin
  return query execute pgmq._sql('
    with taken as (
      update %1$s set vt = clock_timestamp() + make_interval(secs => $1), read_ct = read_ct + 1
      where msg_id in (
        select msg_id from %1$s where vt <= clock_timestamp() and ($3 = ''{}'' or message @> $3) order by msg_id limit $2
      ) returning *
    ) select * from taken order by msg_id', queue_name) using vt, qty, conditional;
end $$;
-- Nobody else can send while this session waits, so it does not.
create function pgmq.read_with_poll(
  queue_name text, vt integer, qty integer, max_poll_seconds integer default 5, poll_interval_ms integer default 100,
  conditional jsonb default '{}'
) returns setof pgmq.message_record language sql as 'select * from pgmq.read($1, $2, $3, $6)';
create function pgmq.pop(queue_name text) returns setof pgmq.message_record language plpgsql as $$
begin
  return query execute pgmq._sql('
    delete from %1$s where msg_id = (select min(msg_id) from %1$s where vt <= clock_timestamp()) returning *', queue_name);
end $$;
create function pgmq.set_vt(queue_name text, msg_id bigint, vt integer) returns setof pgmq.message_record language plpgsql as $$
begin
  return query execute pgmq._sql('
    update %1$s set vt = clock_timestamp() + make_interval(secs => $2) where msg_id = $1 returning *', queue_name)
  using msg_id, vt;
end $$;

create function pgmq.delete(queue_name text, msg_ids bigint[]) returns setof bigint language plpgsql as $$
begin
  return query execute pgmq._sql('delete from %1$s where msg_id = any ($1) returning msg_id', queue_name) using msg_ids;
end $$;
create function pgmq.delete(queue_name text, msg_id bigint) returns boolean language sql
  as 'select count(*) > 0 from pgmq.delete($1, array[$2])';
create function pgmq.archive(queue_name text, msg_ids bigint[]) returns setof bigint language plpgsql as $$
begin
  return query execute pgmq._sql('
    with moved as (delete from %1$s where msg_id = any ($1) returning *)
    insert into %2$s select * from moved returning msg_id', queue_name) using msg_ids;
end $$;
create function pgmq.archive(queue_name text, msg_id bigint) returns boolean language sql
  as 'select count(*) > 0 from pgmq.archive($1, array[$2])';

create function pgmq.metrics(queue_name text) returns pgmq.metrics_result language plpgsql as $$
declare result pgmq.metrics_result;
begin
  execute pgmq._sql('
    select $1, count(*), extract(epoch from now() - max(enqueued_at)), extract(epoch from now() - min(enqueued_at)),
      coalesce(pg_sequence_last_value(pg_get_serial_sequence(%1$L, ''msg_id'')), 0), now(),
      count(*) filter (where vt <= clock_timestamp())
    from %1$s', queue_name) into result using queue_name;
  return result;
end $$;
create function pgmq.metrics_all() returns setof pgmq.metrics_result language sql
  as 'select metrics.* from pgmq.meta, pgmq.metrics(meta.queue_name) as metrics';
