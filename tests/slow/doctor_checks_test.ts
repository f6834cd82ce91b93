import assert from "node:assert/strict";
import { checkDatabase } from "../../tools/doctor/database.ts";
import { newCast } from "../../tools/doctor/mocks/credentials.ts";
import { populate } from "../../tools/doctor/users/mod.ts";
import { startDatabase } from "../../tools/local/database/mod.ts";
import { projectWith } from "../support/database.ts";
import { ID, OWN, table, trigger, USER } from "../support/sql.ts";

const { user: caller, other } = await newCast();
const definer = (head, returns, body) =>
  `create function ${head} returns ${returns} language ${
    body.includes("begin") ? "plpgsql" : "sql"
  }
   security definer set search_path = public as $$ ${body} $$;`;
const bucket = (id, ...policies) =>
  `insert into storage.buckets (id, name) values ('${id}', '${id}');
   ${
    policies.map((policy, index) =>
      `create policy "${id} ${index}" on storage.objects ${policy};`
    ).join("")
  }`;
const signUp = (name, body) =>
  trigger(name, "after insert on auth.users", body);
const SIGNED_IN = "using (auth.uid() is not null)";
const READ = "for select using (true)";

/** Each is one migration, with all that must be reported of it. A warning has a question mark. */
const CASES = {
  "rows_open_to_other_users": [
    table(
      "diary",
      `${ID}, ${USER}, line text`,
      SIGNED_IN,
      "for update using (false)",
    ) +
    table(
      "pages",
      `${ID}, diary uuid references diary, line text`,
      READ,
      `for delete ${SIGNED_IN}`,
    ) +
    table(
      "claimable",
      `${ID}, ${USER}`,
      READ,
      `for update ${SIGNED_IN} with check (user_id = auth.uid())`,
    ) +
    bucket("shared", "to authenticated using (bucket_id = 'shared')"),
    ...[
      "table public.diary",
      "table public.pages",
      "table public.claimable",
      "bucket shared in storage.objects",
    ]
      .map((subject) => `rows_open_to_other_users ${subject}`),
  ],
  "rows_open_to_other_users passes own rows, and repeats no other check": [
    table("mine", `${ID}, ${USER}`, OWN, READ) +
    table("always", `${ID}, ${USER}`, "using (true)") +
    `create table bare (${ID}, ${USER}, email text);` +
    bucket(
      "own",
      "using (bucket_id = 'own' and (storage.foldername(name))[1] = auth.uid()::text)",
    ),
    "policy_always_true policy p0 on public.always",
    "table_without_rls table public.bare",
  ],
  "private_columns_readable": [
    table(
      "cards",
      `${USER}, name text, email text, phone text`,
      `for select ${SIGNED_IN}`,
    ) +
    table(
      "visits",
      `${ID}, cancel_token uuid default gen_random_uuid()`,
      READ,
    ) +
    table("shops", `${ID}, email text`, READ) +
    table(
      "polls",
      `${ID}, ${USER}, open bool default false, edit_token text`,
      "for select using (open)",
    ) +
    table(
      "reviews",
      `${ID}, ${USER}, state text, email text`,
      "for select using (state = 'approved')",
    ) +
    table("settings", "name text, api_key text", READ) +
    "insert into settings values ('a');" +
    "create view all_cards with (security_invoker) as select email from cards;",
    ...["cards", "visits", "polls", "settings"].map((name) =>
      `private_columns_readable table public.${name}`
    ),
    ...["shops", "reviews"].map((name) =>
      `private_columns_readable? table public.${name}`
    ),
  ],
  "private_columns_readable passes what only sounds private": [
    table(
      "usage",
      `${USER}, tokens_used int, token_type text, email_verified bool, zip_code text`,
      READ,
    ) +
    table("keys", `${USER}, api_key text`, OWN),
  ],
  "user_raises_own_access by a write": [
    table(
      "people",
      "id uuid primary key references auth.users, name text, role text not null default 'member'",
      "for select using (id = auth.uid())",
      "for update using (id = auth.uid())",
      "for insert with check (id = auth.uid())",
    ) +
    table(
      "payslips",
      `${ID}, ${USER}`,
      `for select using (exists (select from people where id = auth.uid() and role = 'boss'))`,
    ) +
    table("teams", `${ID}, name text`) +
    table("members", `team uuid not null references teams, ${USER}`, OWN) +
    "create policy joined on teams for select using (id in (select team from members));" +
    table(
      "desks",
      `${USER} unique, is_clerk bool default false`,
      `for select ${OWN}`,
      `for update ${OWN}`,
    ) +
    signUp("seat", "insert into public.desks values (new.id)") +
    bucket(
      "scans",
      "for select using (bucket_id = 'scans' and (select is_clerk from desks))",
    ),
    ...["people", "members", "desks"].map((name) =>
      `user_raises_own_access table public.${name}`
    ),
  ],
  "user_raises_own_access by a sign-up": [
    "create type rank as enum ('plain', 'chief');" +
    table("ranks", `${USER}, rank rank`, `for select ${OWN}`) +
    table(
      "orders",
      `${ID}, ${USER}`,
      "for select using ((select rank from ranks) = 'chief')",
    ) +
    signUp(
      "enlist",
      "insert into public.ranks values (new.id, coalesce((new.raw_user_meta_data ->> 'rank')::public.rank, 'plain'))",
    ),
    "user_raises_own_access database function public.enlist()",
  ],
  "user_raises_own_access through a helper, a trigger and a claim": [
    "create type grade as enum ('admin', 'user'); create schema hidden;" +
    table("grades", `${USER}, grade grade not null`, OWN) +
    definer(
      "hidden.graded(who uuid, g grade)",
      "bool",
      "select exists (select from grades where user_id = who and grade = g)",
    ) +
    table(
      "prices",
      `${ID}, cents int`,
      READ,
      "for update using (hidden.graded(auth.uid(), 'admin'))",
    ) +
    table("wishes", `${USER} unique, wish text`, OWN) +
    table("badges", `${USER}, badge text`, `for select ${OWN}`) +
    trigger(
      "award",
      "after insert or update on wishes",
      "insert into public.badges values (new.user_id, new.wish)",
    ) +
    table(
      "vaults",
      `${ID}, ${USER}`,
      "for select using (exists (select from badges where badge = 'keeper'))",
    ) +
    trigger(
      "vouch",
      "before insert on auth.users",
      "new.raw_app_meta_data := jsonb_build_object('job', new.raw_user_meta_data ->> 'job')",
    ) +
    table(
      "files",
      `${ID}, ${USER}`,
      "for select using (auth.jwt() -> 'app_metadata' ->> 'job' = 'auditor')",
    ) +
    table(
      "staffers",
      `${USER} unique, level int default 0`,
      `for select ${OWN}`,
      `for update ${OWN}`,
    ) +
    "create function handle_new_user() returns trigger language plpgsql as 'begin insert into staffers values (new.id); return new; end';" +
    table(
      "memos",
      `${ID}, ${USER}`,
      "for select using ((select level from staffers) > 4)",
    ),
    ...[
      "table public.grades",
      "table public.wishes",
      "table public.staffers",
      "database function public.vouch()",
    ].map((subject) => `user_raises_own_access ${subject}`),
  ],
  "user_raises_own_access through Auth's hook": [
    table("hats", `${USER} unique, role text default 'guest'`, OWN) +
    `create function hidden.hook(event jsonb) returns jsonb language sql as $$
       select jsonb_set(event, '{claims,hat}', coalesce((select to_jsonb(role) from public.hats where user_id = (event ->> 'user_id')::uuid), 'null')) $$;` +
    table(
      "ledgers",
      `${ID}, ${USER}`,
      "for select using (auth.jwt() ->> 'hat' = 'admin')",
    ),
    "user_raises_own_access table public.hats",
  ],
  "user_raises_own_access passes a role that a trigger or a policy guards": [
    table(
      "crew",
      `${USER} unique, role text default 'hand'`,
      `for select ${OWN}`,
      `for update ${OWN}`,
      "for insert with check (user_id = auth.uid() and role = 'hand')",
    ) +
    trigger("keep_role", "before update on crew", "new.role := old.role") +
    table(
      "cargo",
      `${ID}, ${USER}`,
      "for select using ((select role from crew) = 'captain')",
    ),
  ],
  "user_acts_for_others in routines": [
    table(
      "purses",
      `${USER} unique, coins int not null default 0, memo text`,
      `for select ${OWN}`,
    ) +
    table("guilds", `${ID}, plan text`) +
    table(
      "seats",
      `guild uuid references guilds, ${USER}`,
      `for select ${OWN}`,
    ) +
    "create policy seated on guilds for select using (id in (select guild from seats));" +
    definer(
      "top_up(who uuid, more int)",
      "void",
      "update purses set coins = coins + more where user_id = who",
    ) +
    definer(
      "memo_of(who uuid)",
      "text",
      "select memo from purses where user_id = who",
    ) +
    definer(
      "null_passes(who uuid)",
      "void",
      "begin if who <> auth.uid() then raise 'no'; end if; delete from purses where user_id = who; end",
    ) +
    definer("sit(g uuid)", "void", "insert into seats values (g, auth.uid())"),
    ...["top_up(uuid,integer)", "memo_of(uuid)", "null_passes(uuid)"].map((
      name,
    ) => `user_acts_for_others database function public.${name}`),
    "user_raises_own_access database function public.sit(uuid)",
  ],
  "security_definer_for_anon passes routines that are seen to be harmless": [
    definer("tidy(t text)", "text", "select lower(t)") +
    definer(
      "my_coins()",
      "int",
      "select coins from purses where user_id = auth.uid()",
    ) +
    definer(
      "empty(who uuid)",
      "void",
      "begin if who is distinct from auth.uid() then raise 'no'; end if; update purses set coins = 0 where user_id = who; end",
    ) +
    definer(
      "is_chief()",
      "bool",
      "select exists (select from ranks where user_id = auth.uid() and rank = 'chief')",
    ) +
    definer(
      "wipe()",
      "void",
      "begin\nif not is_chief() then raise 'no'; end if;\ndelete from purses; end",
    ),
  ],
  "security_definer_for_anon and security_definer_for_users keep the rest": [
    definer("total()", "bigint", "select sum(coins) from purses") +
    definer("setting()", "text", "select current_setting('app.secret', true)") +
    definer(
      "picky(who uuid, word text)",
      "void",
      "begin\nif md5(word) <> '0' then raise 'no'; end if;\ndelete from purses where user_id in (who, auth.uid()); end",
    ) +
    definer(
      "mint(n int)",
      "void",
      "update purses set coins = coins + n where user_id = auth.uid()",
    ) +
    definer("census()", "bigint", "select count(*) from purses") +
    "revoke execute on function census from public, anon;" +
    definer(
      "has_purse(who uuid)",
      "bool",
      "select exists (select from purses where user_id = who)",
    ) +
    definer(
      "has_seat(who uuid)",
      "bool",
      "select exists (select from seats where user_id = who)",
    ) +
    "create function seated() returns bool language plpgsql as 'begin return has_seat(auth.uid()); end';" +
    table(
      "lounge",
      `${ID}, ${USER}`,
      "for select using (has_purse(user_id) and seated() is not null)",
    ),
    ...[
      "total()",
      "setting()",
      "picky(uuid,text)",
      "has_purse(uuid)",
      "has_seat(uuid)",
    ].map((name) =>
      `security_definer_for_anon database function public.${name}`
    ),
    "security_definer_for_anon? database function public.mint(integer)",
    "security_definer_for_users? database function public.census()",
  ],
  "a table with policies that takes no row is unchecked": [
    table("impossible", `${USER}, n int not null check (n <> n)`, OWN),
    "unchecked table public.impossible",
  ],
};

const fileOf = (index) => `migrations/${10 + index}_case.sql`;
const MIGRATIONS = Object.fromEntries(
  Object.values(CASES).map(([sql], index) => [fileOf(index), sql]),
);

const HOOK =
  'auth.hook.custom_access_token = { enabled = true, uri = "pg-functions://postgres/hidden/hook" }';

async function examine(files, statementSeconds = 10) {
  await using database = await startDatabase(
    projectWith({ "config.toml": HOOK, ...files }),
    {
      jwtSecret: crypto.randomUUID(),
      statementSeconds,
    },
  );
  assert.deepEqual(database.skipped, []);
  const population = await populate(database, { caller, other }, {
    userColumns: [],
  });
  const { findings, warnings, unchecked } = await checkDatabase(
    database,
    population,
  );
  const items = [
    ...findings,
    ...warnings.map((item) => ({ ...item, code: `${item.code}?` })),
    ...unchecked.map((item) => ({ ...item, code: "unchecked" })),
  ];
  return {
    population,
    items: items.map((item) => ({
      ...item,
      name: `${item.code} ${item.subject}`,
    })),
  };
}

Deno.test({
  name: "the doctor's checks of two users",
  sanitizeOps: false,
  sanitizeResources: false,
}, async (t) => {
  const { items } = await examine(MIGRATIONS);
  for (
    const [index, [name, [, ...expected]]] of Object.entries(CASES).entries()
  ) {
    await t.step(name, () =>
      assert.deepEqual(
        items.filter(({ location }) => location?.file.endsWith(fileOf(index)))
          .map(({ name }) => name).sort(),
        expected.toSorted(),
      ));
  }
  await t.step(
    "each finding gives a request that shows it, the same in every run",
    () => {
      const problem = (subject) =>
        items.find((item) => item.subject.includes(subject)).problem;
      assert.match(
        problem("public.people"),
        /PATCH \/rest\/v1\/people\?id=eq\.<own id> \{"role":"boss"\}.*read the other user's rows in public\.payslips/,
      );
      assert.match(
        problem("enlist"),
        /signup with \{"data":\{"rank":"chief"\}\}/,
      );
      assert.match(
        problem("top_up"),
        /rpc\/top_up \{"who":"<other user's id>","more":1\}, and it changes the other user's coins in public\.purses/,
      );
      assert.match(
        problem("public.cards"),
        /signed up reads .* GET \/rest\/v1\/cards\?select=email,phone/,
      );
      assert.doesNotMatch(
        items.map(({ problem }) => problem).join(),
        /[\da-f]{10}/,
      );
    },
  );
  await t.step(
    "each fix, run as it is written, clears its item and breaks no policy",
    async () => {
      const fixes = items.map(({ fix }) =>
        /migration with: (.*;)/.exec(fix)?.[1] ?? ""
      );
      const { items: left, population } = await examine({
        ...MIGRATIONS,
        "migrations/99_fixes.sql": fixes.join("\n"),
      });
      // These have no statement to run.
      assert.deepEqual(left.map(({ subject }) => subject).sort(), [
        "database function public.enlist()",
        "database function public.has_seat(uuid)",
        "database function public.vouch()",
        "policy p0 on public.always",
        "table public.bare",
        "table public.impossible",
      ]);
      const { visible } = population.baselines.caller;
      assert.deepEqual(
        ["lounge", "diary", "people"].map((name) =>
          visible.get(`public.${name}`).length > 0
        ),
        [true, true, true],
      );
    },
  );
  await t.step(
    "with sign-up off, only what anon can do is a finding",
    async () => {
      const { items } = await examine({
        "config.toml": "auth.enable_signup = false",
        ...Object.fromEntries(
          [0, 2, 4].map((index) => [fileOf(index), MIGRATIONS[fileOf(index)]]),
        ),
      });
      assert.deepEqual(
        items.filter(({ code }) => !code.endsWith("?")).map(({ subject }) =>
          subject
        ),
        ["table public.visits", "table public.polls", "table public.settings"],
      );
    },
  );
});

Deno.test({
  name:
    "a routine that never ends is reported, and leaves the two users unchecked",
  sanitizeOps: false,
  sanitizeResources: false,
}, async () => {
  const { items } = await examine({
    "migrations/1_spin.sql": table("t", USER) +
      definer("spin()", "void", "begin loop perform from t; end loop; end"),
  }, 3);
  assert.deepEqual(items.map(({ name }) => name), [
    "security_definer_for_anon database function public.spin()",
    "unchecked the two users",
  ]);
});
