-- The view has its usual columns, and no rows.
create view pg_stat_statements as
  select null::oid as userid, null::oid as dbid, true as toplevel, 0::bigint as queryid, '' as query,
    0::bigint as calls, 0::bigint as rows, 0::bigint as shared_blks_hit, 0::bigint as shared_blks_read,
    0::float8 as total_exec_time, 0::float8 as min_exec_time, 0::float8 as max_exec_time,
    0::float8 as mean_exec_time, 0::float8 as stddev_exec_time, 0::float8 as total_plan_time
  where false;
create function pg_stat_statements_reset() returns timestamptz language sql return now();
