-- For the delete-account example.

-- Deletes the account and undoes that, so it raises whatever the real deletion would.
create function public.rehearse_account_deletion(account uuid) returns void
language plpgsql security definer set search_path = ''
as $$
declare
  objecting_schema text;
begin
  set constraints all immediate;
  delete from auth.users where id = account;
  raise sqlstate 'KG000';
exception
  when sqlstate 'KG000' then null;
  when foreign_key_violation then
    -- In an older project, a file refers to its owner. Files are removed next.
    get stacked diagnostics objecting_schema = schema_name;
    if objecting_schema <> 'storage' then raise; end if;
end $$;

-- The next 500 files that the account uploaded, in any bucket. To keep a bucket's files, leave it
-- out here. Files that a server uploaded have no owner, so add them by their path.
create function public.files_of_account(account uuid) returns table (bucket text, paths text[])
language plpgsql stable set search_path = ''
as $$
begin
  return query
    select bucket_id, array_agg(name order by name)
    from (
      select bucket_id, name from storage.objects
      where owner_id = account::text or owner = account
      order by bucket_id, name limit 500
    ) as files
    group by bucket_id order by bucket_id;
end $$;

revoke all on function public.rehearse_account_deletion(uuid), public.files_of_account(uuid)
  from public, anon, authenticated;
grant execute on function public.rehearse_account_deletion(uuid), public.files_of_account(uuid)
  to service_role;
