create function graphql.resolve(
  query text, variables jsonb default '{}', "operationName" text default null, extensions jsonb default null
) returns jsonb language sql as $$
  select '{"errors": [{"message": "The local database answers no GraphQL query"}]}'::jsonb
$$;
