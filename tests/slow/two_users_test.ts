import assert from "node:assert/strict";
import { assertSaid, examine } from "../support/doctor.ts";
import { blind, CASES, signedIn, SQL } from "./two_users_cases.ts";
import { FAR_CASES, FAR_SQL } from "./two_users_far_cases.ts";
import { MORE_SQL, ODD_CASES } from "./two_users_odd_cases.ts";

Deno.test("user_acts_for_others and user_raises_own_access, in functions", async (t) => {
  const report = await examine(CASES, {
    "supabase/migrations/1_trips.sql": SQL,
  });
  await assertSaid(t, CASES, report);

  await t.step(
    "a column that users can write is blamed, and not the function that trusts it",
    () => {
      const others = report.findings.filter(({ subject }) =>
        !subject.startsWith("function ")
      );
      assert.deepEqual(
        others.map(({ code, subject }) => `${code} ${subject}`),
        [
          "user_raises_own_access table public.profiles",
          "rows_open_to_other_users table public.carts",
        ],
      );
      assert.match(others[0].problem, /premium.*wants-a-tier/);
    },
  );
  await t.step(
    "the table of callers says no for a user whom the function stops",
    () => {
      const entry = (slug) =>
        report.functions.find((one) => one.slug === slug).callers.user;
      assert.deepEqual(
        ["looks-up-a-role", "guarded-for-admins", "compares-the-owner"].map(
          entry,
        ),
        ["refused", "refused", "admitted"],
      );
    },
  );
});

Deno.test("copies, and requests that no app would send", async (t) => {
  await assertSaid(
    t,
    ODD_CASES,
    await examine(ODD_CASES, {
      "supabase/migrations/1_trips.sql": SQL + MORE_SQL,
    }),
  );
});

Deno.test("other services, signatures, and people with no account", async (t) => {
  await assertSaid(
    t,
    FAR_CASES,
    await examine(FAR_CASES, {
      "supabase/migrations/1_trips.sql": SQL + FAR_SQL,
    }),
  );
});

Deno.test("a function is named when a routine, or a row with several values, gets a user past its check", async () => {
  const behind = (
    check,
  ) => [
    signedIn(
      `${check}; if (!data) stop("No", 403); await db.auth.admin.deleteUser(body.userId);`,
    ),
  ];
  const { findings } = await examine({
    "for-admins": behind(
      `const { data } = await db.rpc("holds", { who: user.id, wanted: "admin" })`,
    ),
    "for-auditors": behind(
      `const { data } = await db.rpc("holds", { who: user.id, wanted: "auditor" })`,
    ),
    "for-owners": behind(
      `const { data } = await db.from("seats").select().eq("user_id", user.id).eq("role", "owner").eq("state", "live")
        .not("taken_at", "is", null).maybeSingle()`,
    ),
  }, {
    "supabase/migrations/1_roles.sql": `
      create table ranks (user_id uuid references auth.users on delete cascade, role text);
      create table seats (user_id uuid references auth.users on delete cascade, role text, state text, taken_at timestamptz);
      create table notes (id serial primary key, user_id uuid references auth.users on delete cascade, body text);
      alter table ranks enable row level security; alter table seats enable row level security; alter table notes enable row level security;
      create function holds(who uuid, wanted text) returns boolean language sql as 'select exists (select from ranks where user_id = who and role = wanted)';
      create function crown() returns void language sql security definer as $$ insert into public.ranks values (auth.uid(), 'admin') $$;
      create policy sees on ranks for select using (user_id = auth.uid());
      create policy adds on seats for insert with check (user_id = auth.uid());
      create policy boss on notes for select using (holds(auth.uid(), 'admin'));`,
  });
  assert.deepEqual(
    findings.map((
      { subject, problem },
    ) => [subject, problem.match(/for-\w+/g)]),
    [["database function public.crown()", ["for-admins"]], [
      "table public.seats",
      ["for-owners"],
    ]],
  );
});

Deno.test("a check that takes two writes to pass is not trusted", async (t) => {
  const cases = {
    "for-a-firms-boss": [
      signedIn(
        `const { data: me } = await db.from("profiles").select().eq("id", user.id).single();
        if (me.role !== "admin" || !me.firm_id) stop("No", 403); await db.from("firms").delete().eq("id", me.firm_id);`,
      ),
      "unchecked",
      /profiles.firm_id, which they can write/,
    ],
  };
  await assertSaid(
    t,
    cases,
    await examine(cases, {
      "supabase/migrations/1_firms.sql": `
      create table firms (id uuid primary key default gen_random_uuid(), title text);
      create table profiles (id uuid primary key references auth.users, firm_id uuid references firms, role text default 'member');
      create table vans (id serial primary key, firm_id uuid references firms, plate text);
      alter table firms enable row level security; alter table profiles enable row level security; alter table vans enable row level security;
      create policy sees on profiles for select using (id = auth.uid()); create policy edits on profiles for update using (id = auth.uid());
      create policy ours on vans using (firm_id = (select firm_id from profiles where id = auth.uid()));`,
    }),
  );
});

Deno.test("with sign-up off, only what needs no account is a finding", async (t) => {
  const cases = {
    "guarded": [CASES.guarded[0], "warning user_acts_for_others"],
    "stranger-claims-an-id": CASES["stranger-claims-an-id"],
  };
  await assertSaid(
    t,
    cases,
    await examine(cases, { "supabase/migrations/1_trips.sql": SQL }, {
      auth: { enable_signup: false },
    }),
  );
});

Deno.test("the caller has a profile that only the server makes, and the finding names each function that trusts it", async () => {
  const cases = {
    "first": CASES["looks-up-a-role"],
    "second": CASES["looks-up-a-role"],
  };
  const { findings } = await examine(cases, {
    "supabase/migrations/1_profiles.sql": `
      create table profiles (id uuid primary key references auth.users, role text default 'member');
      create table driver_profiles (id uuid primary key references auth.users, role text default 'member');
      ${
      ["profiles", "driver_profiles"].map((name) =>
        `alter table ${name} enable row level security;
        create policy sees on ${name} for select using (id = auth.uid());
        create policy edits on ${name} for update using (id = auth.uid());`
      ).join("")
    }
      create policy boss on profiles for select using (exists (select from driver_profiles where role = 'admin'));`,
  });
  assert.deepEqual(findings.map(({ subject }) => subject), [
    "table public.profiles",
  ]);
  assert.match(findings[0].problem, /function first.*the check in second/);
});

Deno.test("the caller gets no profile where only an admin's would fit", async (t) => {
  const cases = {
    "for-admins": [
      CASES["looks-up-a-role"][0].replace('"support"', '"admin"'),
      "",
    ],
  };
  await assertSaid(
    t,
    cases,
    await examine(cases, {
      "supabase/migrations/1_profiles.sql": `
      create table shops (id serial primary key, user_id uuid references auth.users);
      create table profiles (id uuid primary key references auth.users on delete cascade, shop_id int references shops,
        role text not null check (role in ('clerk', 'admin')), check (role = 'admin' or shop_id is not null));
      alter table shops enable row level security; alter table profiles enable row level security;`,
    }),
  );
});

Deno.test("a role is not trusted where the SQL that guards it fails", async (t) => {
  const PROFILES = `
    create table profiles (id uuid primary key references auth.users on delete cascade, role text default 'member');
    alter table profiles enable row level security;
    create policy sees on profiles for select using (id = auth.uid());`;
  const onSignUp = (body) =>
    `create function welcome() returns trigger language plpgsql security definer as $$ begin ${body}; return new; end $$;
    create trigger welcome after insert on auth.users for each row execute function welcome();`;
  const add =
    "insert into public.profiles values (new.id, new.raw_user_meta_data ->> 'role')";
  for (
    const [name, sql, error] of [
      [
        "a policy that recurses",
        "create policy boss on profiles using (exists (select from profiles where id = auth.uid() and role = 'support'));",
        /infinite recursion/,
      ],
      [
        "a sign-up that needs a missing table",
        onSignUp(`${add}; insert into public.wallets values (new.id)`),
        /wallets/,
      ],
      [
        "but a sign-up that turns the role down is a refusal",
        onSignUp(
          `if new.raw_user_meta_data ? 'role' then raise 'no'; end if; ${add}`,
        ),
      ],
    ]
  ) {
    await t.step(name, async () => {
      const { findings, unchecked } = await examine(
        { door: CASES["looks-up-a-role"] },
        { "supabase/migrations/1_profiles.sql": PROFILES + sql },
      );
      assert.deepEqual(findings, []);
      assert.deepEqual(
        unchecked.map(({ subject }) => subject),
        error ? ["function door", "table public.profiles"] : [],
      );
      for (const { reason } of unchecked) assert.match(reason, error);
    });
  }
});

Deno.test("a role in a missing table is not trusted if a migration lets users write there", async (t) => {
  for (
    const [policy, isDoubted] of [["update using (id = auth.uid())", true], [
      "select using (id = auth.uid())",
      false,
    ], ["update using (is_admin(auth.uid()))", false]]
  ) {
    await t.step(`a policy for ${policy}`, async () => {
      const { unchecked } = await examine({ door: CASES["looks-up-a-role"] }, {
        "supabase/migrations/1_policy.sql":
          `create policy own on profiles for ${policy};`,
      });
      assert.equal(
        unchecked.some(({ subject, reason }) =>
          subject === "function door" && reason.includes("policy for writing")
        ),
        isDoubted,
      );
    });
  }
});

Deno.test("the other user has a firm of their own, although a migration adds one", async (t) => {
  const cases = {
    "marks-any-van": [
      signedIn(
        `await db.from("vans").update({ state: "sold" }).eq("id", body.vanId);`,
      ),
      "finding user_acts_for_others",
      /the other user's row in vans/,
    ],
  };
  await assertSaid(
    t,
    cases,
    await examine(cases, {
      "supabase/migrations/1_firms.sql": `
      create table firms (id uuid primary key default gen_random_uuid(), title text);
      create table profiles (id uuid primary key references auth.users, firm_id uuid references firms);
      create table vans (id serial primary key, firm_id uuid references firms, state text);
      alter table firms enable row level security; alter table profiles enable row level security; alter table vans enable row level security;
      create policy own on profiles for select using (id = auth.uid());
      create policy ours on vans using (firm_id = (select firm_id from profiles where id = auth.uid()));
      insert into firms (title) values ('Demo'); insert into vans (firm_id) select id from firms;`,
    }),
  );
});

Deno.test("a secret that is in the app's code keeps nobody out, and is neither sent nor printed", async (t) => {
  const secret = crypto.randomUUID().slice(0, 13);
  const behind = (given) =>
    blind(
      `if (${given} !== "${secret}") return new Response(null, { status: 403 });
      await db.auth.admin.deleteUser(body.userId)`,
    );
  const found = [
    "finding strangers_admitted,finding user_acts_for_others",
    /your app's (adminSecret|x-admin-key).*Whoever has your app/,
  ];
  const cases = {
    "in-the-body": [behind("body.adminSecret"), ...found],
    "in-a-header": [behind('request.headers.get("x-admin-key")'), ...found],
    "echoes-it": [
      blind(
        `if (body.adminSecret !== "${secret}") return new Response(null, { status: 403 });
        return new Response("No luck with " + body.adminSecret, { status: 500 })`,
      ),
      "unchecked",
      /No luck with q+0/,
    ],
    "for-the-server": [behind("body.adminSecret"), ""],
  };
  const call = (slug) =>
    `supabase.functions.invoke("${slug}", { body: { adminSecret: "${secret}" } });`;
  const report = await examine(cases, {
    "src/Admin.tsx": call("in-the-body") + call("in-a-header") +
      call("echoes-it"),
    "src/app/api/remove/route.ts": call("for-the-server"),
  });
  await assertSaid(t, cases, report);
  assert.ok(!JSON.stringify(report).includes(secret));
});

Deno.test("a sign-up's routine runs although its trigger is in no migration", async (t) => {
  const PULLED = `
    create table profiles (id uuid primary key references auth.users on delete cascade, role text);
    alter table profiles enable row level security;
    create function handle_new_user() returns trigger language plpgsql security definer as $$
      begin insert into public.profiles values (new.id, new.raw_user_meta_data ->> 'role'); return new; end $$;`;
  const DROPPED = `
    create trigger welcome after insert on auth.users for each row execute function public.handle_new_user();
    drop trigger welcome on auth.users;`;
  for (
    const [name, sql, subjects] of [
      ["as db pull leaves it", PULLED, [
        "database function public.handle_new_user()",
      ]],
      ["but not once a migration has dropped it", PULLED + DROPPED, []],
    ]
  ) {
    await t.step(name, async () => {
      const { findings, notes } = await examine(
        { door: CASES["looks-up-a-role"] },
        { "supabase/migrations/1_profiles.sql": sql },
      );
      assert.deepEqual(findings.map(({ subject }) => subject), subjects);
      assert.equal(
        notes.filter((note) => note.includes("handle_new_user")).length,
        subjects.length,
      );
    });
  }
});

Deno.test("a sign-up that joins any firm is blamed, with the function that then does more than the policies", async () => {
  const removal = (work) => [signedIn(
    `const firmOf = async (id) => (await db.from("profiles").select().eq("id", id).single()).data?.firm_id;
    if (await firmOf(user.id) !== await firmOf(body.userId)) stop("Not in your firm", 404); ${work}`,
  )];
  const { findings } = await examine({
    "removes": removal("await db.auth.admin.deleteUser(body.userId);"),
    "shows": removal(
      `return (await db.from("profiles").select().eq("id", body.userId)).data;`,
    ),
  }, {
    "supabase/migrations/1_firms.sql": `
      create table firms (id uuid primary key default gen_random_uuid(), title text);
      create table profiles (id uuid primary key references auth.users on delete cascade, firm_id uuid references firms, bio text);
      alter table firms enable row level security; alter table profiles enable row level security;
      create schema private; grant usage on schema private to authenticated;
      create function private.firm() returns uuid language sql security definer as 'select firm_id from public.profiles where id = auth.uid()';
      create policy mates on profiles for select using (firm_id = private.firm());
      create function welcome() returns trigger language plpgsql security definer as $$
        declare firm uuid := new.raw_user_meta_data ->> 'invited_to';
        begin
          if firm is null then insert into public.firms default values returning id into firm; end if;
          insert into public.profiles (id, firm_id) values (new.id, firm); return new;
        end $$;
      create trigger welcome after insert on auth.users for each row execute function welcome();`,
  });
  assert.deepEqual(findings.map(({ subject }) => subject), [
    "database function public.welcome()",
  ]);
  assert.match(findings[0].problem, /invited_to.*the check in removes\.$/);
});

Deno.test("a role can be added beside the one that a sign-up gave", async () => {
  const { findings } = await examine({}, {
    "supabase/migrations/1_roles.sql": `
      create table ranks (id uuid primary key default gen_random_uuid(), user_id uuid references auth.users, role text);
      create table notes (id serial primary key, user_id uuid references auth.users, body text);
      alter table ranks enable row level security; alter table notes enable row level security;
      create policy sees on ranks for select using (user_id = auth.uid());
      create policy adds on ranks for insert with check (user_id = auth.uid());
      create policy boss on notes for select using (exists (select from ranks where role = 'admin'));
      create function welcome() returns trigger language plpgsql security definer as $$
        begin insert into public.ranks (user_id, role) values (new.id, 'member'); return new; end $$;
      create trigger welcome after insert on auth.users for each row execute function welcome();`,
  });
  assert.deepEqual(findings.map(({ code, subject }) => `${code} ${subject}`), [
    "user_raises_own_access table public.ranks",
  ]);
});
