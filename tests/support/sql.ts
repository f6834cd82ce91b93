/** A table with RLS, and its policies, which are named p0, p1 and so on. */
export const table = (name, columns, ...policies) =>
  `create table ${name} (${columns}); alter table ${name} enable row level security;
   ${
    policies.map((policy, index) =>
      `create policy p${index} on ${name} ${policy};`
    ).join(" ")
  }`;

/** A trigger, and its function of the same name. */
export const trigger = (name, when, body) =>
  `create function ${name}() returns trigger language plpgsql security definer as $$ begin ${body}; return new; end $$;
   create trigger ${name} ${when} for each row execute function ${name}();`;

export const ID = "id uuid primary key default gen_random_uuid()";
export const USER =
  "user_id uuid not null references auth.users on delete cascade";
export const OWN = "using (user_id = auth.uid())";
