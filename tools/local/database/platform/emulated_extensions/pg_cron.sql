-- A job is listed, and never run.
create schema cron;
create table cron.job (
  jobid bigserial primary key, schedule text not null, command text not null,
  nodename text not null default 'localhost', nodeport integer not null default 5432,
  database text not null default current_database(), username text not null default current_user,
  active boolean not null default true, jobname text, unique (jobname, username)
);
create table cron.job_run_details (
  jobid bigint, runid bigserial primary key, job_pid integer, database text, username text, command text,
  status text, return_message text, start_time timestamptz, end_time timestamptz
);

create function cron.schedule(job_name text, schedule text, command text) returns bigint language sql as $$
  insert into cron.job (jobname, schedule, command) values ($1, $2, $3)
  on conflict (jobname, username) do update set schedule = $2, command = $3 returning jobid
$$;
create function cron.schedule(schedule text, command text) returns bigint language sql
  as $$ select cron.schedule(null, $1, $2) $$;
create function cron.schedule_in_database(
  job_name text, schedule text, command text, database text, username text default null, active boolean default true
) returns bigint language sql as $$ select cron.schedule($1, $2, $3) $$;
create function cron.alter_job(
  job_id bigint, schedule text default null, command text default null, database text default null,
  username text default null, active boolean default null
) returns void language sql as $$
  update cron.job set schedule = coalesce($2, schedule), command = coalesce($3, command), active = coalesce($6, active)
  where jobid = $1
$$;
-- A job may have been made in the dashboard, so an unknown one is no error here.
create function cron.unschedule(job_id bigint) returns boolean language sql
  as $$ with gone as (delete from cron.job where jobid = $1 returning 1) select exists (table gone) $$;
create function cron.unschedule(job_name text) returns boolean language sql
  as $$ select cron.unschedule((select min(jobid) from cron.job where jobname = $1)) $$;
