import assert from "node:assert/strict";
import { checkDatabase } from "../../tools/doctor/database.ts";
import { onDatabase } from "../support/database.ts";

/** A table with RLS that both roles may use, and its policies. */
const table = (name, ...policies) =>
  `create table ${name} (id int, owner uuid, user_metadata jsonb); grant all on ${name} to anon, authenticated;
   alter table ${name} enable row level security;
   ${
    policies.map((policy, index) =>
      `create policy p${index} on ${name} ${policy};`
    ).join(" ")
  }`;
const open = (name) =>
  `create table ${name} (id int); grant all on ${name} to anon;`;
const definer = (name) =>
  `create or replace function ${name}() returns int security definer return 1;`;
const bucket = (id, isPublic, policy) =>
  `insert into storage.buckets (id, name, public) values ('${id}', '${id}', ${isPublic});
   create policy "${id}" on storage.objects ${policy};`;
const OWN = "(owner = auth.uid())";
const TRUE = (name) => `policy_always_true: policy p0 on public.${name}`;
const TRUSTS = (name) =>
  `policy_trusts_user_metadata: policy p0 on public.${name}`;
const HELD = (subject) => `unchecked: ${subject}`;

/** Each is one migration, with all that must be reported of it. */
const CASES = {
  "table_without_rls": [
    `\ufeffcreate table bare (id uuid default uuid_generate_v4()); grant select (id) on bare to authenticated;
     create table ungranted (id int); ${table("safe")}
     create foreign data wrapper plain; create server far foreign data wrapper plain;
     create foreign table remote (id int) server far; grant select on remote to anon;`,
    "table_without_rls: table public.bare",
    "table_without_rls: table public.remote",
  ],
  "view_bypasses_rls": [
    `create view leaky as select * from safe; create view honest with (security_invoker = on) as select * from safe;
     create materialized view stored as select * from safe; create view constant as select 1;
     create view emails as select email from auth.users;
     grant select on leaky, honest, stored, constant, emails to anon;`,
    "view_bypasses_rls: view public.emails",
    "view_bypasses_rls: view public.leaky",
    "view_bypasses_rls: materialized view public.stored",
  ],
  "only what the API exposes": [
    `create schema private; create schema listed; create schema staged; create schema set_in_sql; create schema closed;
     grant usage on schema private, listed, staged, set_in_sql to anon, authenticated;
     alter role authenticator set pgrst.db_schemas = 'public, set_in_sql';
     ${
      [
        "private.hidden",
        "private.shown",
        "listed.items",
        "staged.items",
        "set_in_sql.items",
        "closed.items",
      ].map(open).join("")
    }
     ${definer("private.helper")} ${table("private.loose", "using (true)")}
     create view window_in with (security_invoker) as select * from private.shown; grant select on window_in to anon;`,
    ...["listed.items", "private.shown", "set_in_sql.items", "staged.items"]
      .map((name) => `table_without_rls: table ${name}`),
  ],
  "security_definer_for_anon and security_definer_for_users": [
    `${["powerful", "locked", "members"].map(definer).join("")}
     create function powerful(int) returns int security definer return 1;
     revoke execute on function locked, members from public; grant execute on function members to authenticated;
     create function plain() returns int return 1;
     create procedure chore() language sql security definer as '';
     create function on_signup() returns trigger language plpgsql security definer as 'begin return new; end';`,
    "security_definer_for_anon: database function public.powerful()",
    "security_definer_for_anon: database function public.powerful(integer)",
    "security_definer_for_users: database function public.members()",
  ],
  "policy_always_true": [
    table("w1", "using (true)") +
    table("w2", "for insert to anon with check (1 = 1)") +
    table("w3", "for delete to authenticated using ((select true))") +
    table("w4", `for update using ${OWN} with check (true)`) +
    table("w5", `for update using (${OWN} or not false)`) +
    table(
      "w6",
      "for delete using (true)",
      `as restrictive for select using ${OWN}`,
    ) +
    `create role staff; grant staff to authenticated; ${
      table("w7", "to staff using (true)")
    }`,
    ...["w1", "w2", "w3", "w4", "w5", "w6", "w7"].map(TRUE),
  ],
  "policy_always_true passes policies that only look so": [
    table("n1", "for select using (true)") +
    table("n2", "to service_role using (true)") +
    table("n3", "as restrictive using (true)") +
    table("n4", `using (true and ${OWN})`, "using (1 = 2)") +
    table("n5", "using (true)", `as restrictive using ${OWN}`) +
    table("n6", "for insert") +
    table("n7", "using (true)") +
    "revoke insert, update, delete on n7 from anon, authenticated;" +
    table("n8", "using ((select true from safe))"),
  ],
  "policy_trusts_user_metadata": [
    `create function private.rank() returns text return auth.jwt() #>> '{user_metadata,rank}';
     create function private.is_boss() returns boolean language plpgsql as $$ begin return private.rank() = 'boss'; end $$;
     create function private.is_staff() returns boolean language sql as $$
       select auth.jwt() -> 'app_metadata' ? 'staff' -- not 'user_metadata'
     $$;` +
    table(
      "m1",
      "for select using (auth.jwt() -> 'user_metadata' ->> 'rank' = 'boss')",
    ) +
    table(
      "m2",
      "for insert with check (current_setting('request.jwt.claims')::jsonb -> 'user_metadata' ? 'a')",
    ) +
    table("m3", "using (private.is_boss())") +
    table(
      "m4",
      "using (exists (select from auth.users where raw_user_meta_data ? 'a'))",
    ) +
    table(
      "m5",
      "using (private.is_staff())",
      "using (user_metadata ->> 'a' = auth.jwt() ->> 'sub')",
    ),
    ...["m1", "m2", "m3", "m4"].map(TRUSTS),
  ],
  "bucket_can_be_listed": [
    bucket("listed", true, "for select using (bucket_id = 'listed')") +
    bucket(
      "among",
      true,
      "to authenticated using (bucket_id in ('among', 'other'))",
    ) +
    bucket("own", true, `for select using (bucket_id = 'own' and ${OWN})`) +
    bucket("uploads", true, "for insert with check (bucket_id = 'uploads')") +
    bucket("private", false, "for select using (bucket_id = 'private')") +
    "create policy configured on storage.objects for select using (bucket_id = 'configured');",
    ...["among", "configured", "listed"].map((id) =>
      `bucket_can_be_listed: bucket ${id}`
    ),
  ],
  "what a skipped statement would have mended": [
    `${
      open("s1")
    } alter table s1 enable row level security, add column a absent;
     ${open("s2")} revoke all on s2 from anon, absent;
     ${
      open("s3")
    } create function private.lock(t text) returns void language plpgsql as $$
       begin perform absent(); execute 'alter table s3 enable row level security'; end $$; select private.lock('');
     ${
      definer("s4")
    } create or replace function s4() returns int return absent();
     ${table("s5", "using (true)")} alter policy p0 on s5 using (absent());
     ${open("s6")} alter table s6 enable row level security please;`,
    ...[
      "table public.s1",
      "table public.s2",
      "table public.s3",
      "database function public.s4()",
      "policy p0 on public.s5",
      "table public.s6",
    ].map(HELD),
  ],
  "what it would not": [
    `alter table u1 enable row level security; ${open("u1")}
     ${
      open("u2")
    } insert into u2 values ('x'); create index on u2 (absent); revoke all on function u2 from anon;
     ${table("u3", "using (true)")} drop policy other on u3;`,
    "table_without_rls: table public.u1",
    "table_without_rls: table public.u2",
    TRUE("u3"),
  ],
  "a table that refers to missing ones": [
    `create table orphan (a int references "Made Elsewhere" (id) on delete set null not null, b int, -- and
       constraint b foreign key (b) references public.lost deferrable, c uuid references auth.users);
     grant select on orphan to anon;`,
    "table_without_rls: table public.orphan",
  ],
  "an event trigger that turns RLS on": [
    `create function private.protect() returns event_trigger language plpgsql as $$ begin
       execute (select format('alter table %s enable row level security', object_identity) from pg_event_trigger_ddl_commands() limit 1);
     end $$;
     create event trigger protect on ddl_command_end when tag in ('CREATE TABLE') execute function private.protect();
     ${open("born_safe")}`,
  ],
};

const fileOf = (index) => `migrations/${10 + index}_case.sql`;
let report;

onDatabase("the doctor's database checks", {
  "config.toml":
    `api = { schemas = ["public", "listed", "closed"], auto_expose_new_tables = false }
    remotes.staging.api.schemas = ["staged"]
    storage.buckets.configured.public = true`,
  ...Object.fromEntries(
    Object.values(CASES).map(([sql], index) => [fileOf(index), sql]),
  ),
}, {
  async "each skipped statement is unchecked, with its line"({ database }) {
    report = await checkDatabase(database);
    const skipped = report.unchecked.filter(({ subject }) =>
      subject.endsWith(".sql")
    );
    assert.deepEqual(
      skipped.map(({ location }) => location),
      [[8, [1, 2, 4, 5, 8, 9]], [9, [1, 2, 2, 2, 5]], [10, [1]]].flatMap((
        [index, lines],
      ) => lines.map((line) => ({ file: `supabase/${fileOf(index)}`, line }))),
    );
    assert.match(
      skipped.at(-1).reason,
      /ran without a foreign key: relation "Made Elsewhere"/,
    );
    assert.match(
      skipped[1].reason,
      /^Line 2 \(revoke all on s2 .*role "absent" does not exist/,
    );
    assert.ok(
      [...report.findings, ...report.warnings].every(({ location }) =>
        location
      ),
    );
  },
  ...Object.fromEntries(
    Object.entries(CASES).map(([name, [, ...expected]], index) => [name, () => {
      const found = [
        ...report.findings,
        ...report.warnings,
        ...report.unchecked,
      ]
        .filter(({ subject, location }) =>
          location.file.endsWith(fileOf(index)) && !subject.endsWith(".sql")
        )
        .map(({ code = "unchecked", subject }) => `${code}: ${subject}`);
      assert.deepEqual(found.sort(), expected.toSorted());
    }]),
  ),
  "what is often meant is only a warning"() {
    assert.deepEqual([...new Set(report.warnings.map(({ code }) => code))], [
      "security_definer_for_users",
      "bucket_can_be_listed",
    ]);
  },
  async "Postgres agrees on which policies let a stranger write"({ anon }) {
    const statuses = [];
    for (const name of ["w1", "w2", "n5", "n6", "n7"]) {
      statuses.push((await anon.from(name).insert({ id: 1 })).status);
    }
    assert.deepEqual(statuses, [201, 201, 401, 401, 401]);
  },
  async "each fix, run as it is written, clears its item"({ database }) {
    const mendable = ({ code }) => code !== "policy_trusts_user_metadata";
    for (
      const { fix } of [...report.findings, ...report.warnings].filter(mendable)
    ) {
      await database.migrate(/: ((alter|revoke|drop) [^;]*;)/.exec(fix)[1]);
    }
    const after = await checkDatabase(database);
    assert.deepEqual(
      [...after.findings, ...after.warnings].filter(mendable),
      [],
    );
  },
});
