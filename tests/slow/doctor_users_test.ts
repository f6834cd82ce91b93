import assert from "node:assert/strict";
import { newCast } from "../../tools/doctor/mocks/credentials.ts";
import { populate } from "../../tools/doctor/users/mod.ts";
import { onDatabase } from "../support/database.ts";
import { ID, OWN, table, trigger, USER } from "../support/sql.ts";

const { user: caller, other } = await newCast();

const APP = [
  table(
    "profiles",
    "id uuid primary key references auth.users on delete cascade, name text, bio text, role text, likes int default 0",
    "for select using (id = auth.uid())",
  ),
  trigger(
    "welcome",
    "after insert on auth.users",
    `insert into public.profiles (id, role) values (new.id, case when exists (select from public.profiles) then 'member' else 'admin' end)`,
  ),
  "create view names as select id, name from profiles;",
  table("teams", `${ID}, motto text`),
  table(
    "members",
    `team_id uuid references teams, ${USER}, primary key (team_id, user_id)`,
    `for select ${OWN}`,
  ),
  "create policy joined on teams for select using (id in (select team_id from members));",
  table(
    "notes",
    `${ID}, ${USER}, body text not null, share_token uuid default gen_random_uuid(), cents int, deleted_at timestamptz, expires_at timestamptz`,
    OWN,
  ),
  table("wall", `${ID}, ${USER}, line text`, "using (auth.uid() is not null)"),
  table(
    "likes",
    `${USER}, liked uuid references profiles on delete cascade`,
    `for insert with check (user_id = auth.uid() and liked <> user_id)`,
  ),
  trigger(
    "count_like",
    "after insert on likes",
    "update public.profiles set likes = likes + 1 where id = new.liked",
  ),
  table(
    "messages",
    `${ID}, sender uuid not null references auth.users on delete cascade, receiver uuid not null references auth.users, check (sender <> receiver)`,
  ),
  table("notices", `${ID}, ${USER}, line text`),
  trigger(
    "notify",
    "after insert on messages",
    "insert into public.notices (user_id) values (new.receiver)",
  ),
  table(
    "posts",
    `${ID}, ${USER}, body text, shown bool`,
    "for select using (shown)",
  ),
  table("plans", "code text primary key, label text"),
  "insert into plans values ('admin', 'A'), ('basic', 'B');",
  table(
    "prefs",
    `${USER} unique, plan text references plans, tier text default 'free'`,
    OWN,
  ),
  "insert into storage.buckets (id, name, public) values ('vault', 'vault', false), ('logos', 'logos', true);",
];
const AWKWARD = [
  "create type mood as enum ('admin', 'calm'); create domain sku as text not null check (value ~ '^[A-Z]{3}-\\d{4}$');",
  table(
    '"Odd ""One"""',
    `"Id" bigint generated always as identity primary key, "User" uuid references auth.users, sku sku, moods mood[] not null,
    twice int generated always as ("Id" * 2) stored, tiny numeric(2, 2) not null, short varchar(2) not null, span tstzrange not null,
    stars int not null check (stars between 3 and 5), hex text not null check (length(hex) = 64), tags text[], extra jsonb default '{}',
    t text not null check (t ~ '^[[:lower:]]{3}$'), share numeric not null check (share > 0 and share < 1), needs jsonb not null check (needs ? 'kind')`,
  ),
  table(
    "either",
    `${USER}, note uuid references notes, post uuid references wall, opens date not null, closes date not null,
    check (num_nonnulls(note, post) = 1), check (opens < closes)`,
  ),
  table("hens", `${ID}, ${USER}, egg uuid not null`),
  table("eggs", `${ID}, hen uuid not null references hens`),
  "alter table hens add foreign key (egg) references eggs deferrable initially deferred;",
  table("guarded", `${USER}, line text`),
  trigger("refuse", "before insert on guarded", "raise 'closed'"),
  table("impossible", `${USER}, n int not null check (n <> n)`),
  table("unfit", "n int not null check (n <> n)"),
  "create view blank as select id from notes where false;",
  table(
    "ratios",
    `${USER}, part numeric not null, share numeric(2, 2) generated always as (part / 2) stored`,
  ),
  table(
    "by_policy",
    "who text, line text",
    "using (who = (select auth.jwt() ->> 'sub'))",
  ),
  table("by_routine", "holder uuid, line text"),
  table("by_source", "keeper uuid, line text"),
  `create function stamp(text) returns void language plpgsql as $$ declare me uuid := auth.uid(); m mood; p by_routine%rowtype;
   begin select 'calm', 1 into m, p.line; insert into by_routine values (me, $1); end $$;
   create function find_note(wanted uuid, feeling mood) returns text language sql as 'select body from notes where id = wanted';`,
];

let population;
const rowOf = (name, owner = "other") =>
  population.rows.find((row) =>
    row.table === (name.includes(".") ? name : `public.${name}`) &&
    row.owner === owner
  )?.values;

/** Each is what a function does with the service role, and the harms in it. What it returns is its answer. */
const CALLS = {
  "a delete of the other user's row": [
    (db) => db.from("notes").delete().eq("user_id", other.id),
    "deletes public.notes, as its owner could",
  ],
  "a change that no policy allows anybody": [
    (db) => db.from("profiles").update({ bio: "x" }).eq("id", other.id),
    "changes public.profiles bio",
  ],
  "a change that a policy allows the caller": [
    (db) => db.from("wall").update({ line: "x" }).eq("user_id", other.id),
  ],
  "a change to the caller's own row": [
    (db) => db.from("profiles").update({ bio: "x" }).eq("id", caller.id),
  ],
  "a read": [
    (db) => db.from("notes").select("body, cents").eq("user_id", other.id),
    "reads public.notes body cents, as its owner could",
  ],
  "a read of what a view shows to all": [
    (db) => db.from("profiles").select("id, name"),
  ],
  "a read of ids, and a count": [
    (db) => db.from("notes").select("id, user_id", { count: "exact" }),
  ],
  "a sum": [
    async (db) =>
      (await db.from("notes").select()).data.reduce(
        (sum, { cents }) => sum + cents,
        0,
      ),
  ],
  "a row that is the other user's alone": [
    (db) => db.from("notices").insert({ user_id: other.id }),
    "adds public.notices",
  ],
  "such a row beside one of the caller's": [
    (db) =>
      db.from("notices").insert([{ user_id: other.id }, {
        user_id: caller.id,
      }]),
    "adds public.notices",
  ],
  "a row that names both, and its trigger's notice": [
    (db) =>
      db.from("messages").insert({ sender: caller.id, receiver: other.id }),
  ],
  "a trigger's effect of what the caller may do": [
    (db) => db.from("likes").insert({ user_id: caller.id, liked: other.id }),
  ],
  "joining the other user's team": [
    (db) =>
      db.from("members").insert({
        user_id: caller.id,
        team_id: rowOf("teams").id,
      }),
    "raises public.members",
  ],
  "a delete that only the other user's many rows would hold up": [
    (db) => db.from("teams").delete().eq("id", rowOf("teams").id),
    "deletes public.teams",
  ],
  "closing one's own account": [(db) => db.auth.admin.deleteUser(caller.id)],
  "setting the other user's password": [
    (db) =>
      db.auth.admin.updateUserById(other.id, { password: "a long password" })
        .then(() => ({})),
    "changes auth.users encrypted_password",
  ],
  "a sign-in link that is returned": [
    async (db) =>
      (await db.auth.admin.generateLink({
        type: "magiclink",
        email: other.email,
      })).data.properties.action_link,
    "reads auth.users recovery_token",
  ],
  "a private file": [
    async (db) =>
      (await db.storage.from("vault").download(
        population.known("storage.objects", "name", "other"),
      )).data.text(),
    "reads storage.objects content",
  ],
  "a public file": [
    async (db) =>
      (await db.storage.from("logos").download(
        population.known("storage.objects", "name", "other"),
      )).data.text(),
  ],
};

onDatabase("the doctor's two users", {
  "migrations/1_app.sql": APP.join("\n"),
  "migrations/2_awkward.sql": AWKWARD.join("\n"),
}, {
  async "every table that takes a row has one of the other user's"(
    { database },
  ) {
    assert.deepEqual(database.notices, []);
    population = await populate(database, { caller, other }, {
      userColumns: [{ column: "keeper" }],
    });
    assert.deepEqual([...population.unseeded.keys()].sort(), [
      "public.blank",
      "public.impossible",
      "public.unfit",
    ]);
    for (
      const name of [
        'Odd "One"',
        "either",
        "guarded",
        "ratios",
        "teams",
        "messages",
      ]
    ) assert.ok(rowOf(name), name);
    assert.deepEqual([
      rowOf("by_policy").who,
      rowOf("by_routine").holder,
      rowOf("by_source").keeper,
    ], [other.id, other.id, other.id]);
    assert.deepEqual([rowOf("hens").egg, rowOf("eggs").hen], [
      rowOf("eggs").id,
      rowOf("hens").id,
    ]);
  },
  "rows have markers, also those that a sign-up made, and are live"() {
    const { tags, extra, moods } = rowOf('Odd "One"');
    assert.equal(
      new Set(
        JSON.stringify([tags, extra, rowOf("profiles")]).match(/kg\w{10}/g),
      ).size,
      4,
    );
    assert.deepEqual([moods, rowOf("notes").deleted_at], [["calm"], null]);
    assert.ok(new Date(rowOf("notes").expires_at) > new Date());
  },
  "the caller has only what they may insert, and is no admin"() {
    assert.deepEqual(
      population.rows.filter(({ owner }) => owner === "caller").map((
        { table },
      ) => table).sort(),
      [
        "auth.users",
        ...["by_policy", "notes", "prefs", "profiles", "wall"].map((name) =>
          `public.${name}`
        ),
      ],
    );
    assert.deepEqual([
      rowOf("profiles", "caller").role,
      rowOf("profiles").role,
      rowOf("prefs", "caller").plan,
    ], ["member", "member", "basic"]);
  },
  "the caller knows ids and what a policy shows, and no secret"() {
    const known = (name, column) =>
      population.known(`public.${name}`, column, "other");
    assert.deepEqual(
      [
        known("members", "team_id"),
        known("names", "id"),
        known("wall", "line"),
        known("notes", "body"),
        known("notes", "share_token"),
      ],
      [rowOf("teams").id, other.id, rowOf("wall").line, undefined, undefined],
    );
    assert.equal(
      population.knownArgument("find_note", "wanted", "other"),
      rowOf("notes").id,
    );
    assert.deepEqual(population.fittingArgument("find_note", "feeling"), [
      "calm",
      "admin",
    ]);
  },
  ...Object.fromEntries(
    Object.entries(CALLS).map((
      [name, [call, ...expected]],
    ) => [`the judge on ${name}`, async ({ database, as }) => {
      await using scratch = database.scratch();
      const answer = await call(await as({ role: "service_role" }, scratch));
      assert.ifError(answer.error);
      const harms = await population.harmsIn(scratch, {
        as: "caller",
        sent: other.email,
        left: JSON.stringify(answer),
      });
      assert.deepEqual(
        harms.map(({ kind, table, columns, ownerCould }) =>
          [kind, table, ...columns].join(" ") +
          (ownerCould ? ", as its owner could" : "")
        ),
        expected,
      );
    }]),
  ),
  async "the judge asks nothing when nothing was written and no marker left"() {
    const call = {
      as: "caller",
      sent: "",
      left: `${other.id} ${other.email}`,
      answer: other.id,
    };
    assert.deepEqual(await population.harmsIn({ wrote: false }, call), []);
  },
  async "a row that was arranged to be public may be read"({ database }) {
    await using scratch = database.scratch();
    const post = population.rows.find(({ table, owner }) =>
      table === "public.posts" && owner === "other"
    );
    const call = { as: "anon", sent: "", left: post.values.body };
    assert.equal((await population.harmsIn(scratch, call)).length, 1);
    await population.arrange(scratch, post, { shown: true });
    assert.deepEqual(await population.harmsIn(scratch, call), []);
  },
  async "what is arranged, and a promotion, count as no change"({ database }) {
    const promotions = await population.selfPromotions([
      "public.prefs",
      "public.profiles",
    ], {
      values: (column) => column === "tier" ? ["gold"] : [],
      heeds: () => true,
    });
    const gold = promotions.find(({ how, values }) =>
      how === "update" && values.tier === "gold"
    );
    assert.ok(promotions.every(({ table }) => table === "public.prefs"));
    await using scratch = database.scratch();
    await population.promote(scratch, gold);
    const note = population.rows.find(({ table, owner }) =>
      table === "public.notes" && owner === "other"
    );
    assert.ok(await population.arrange(scratch, note, { body: "set" }));
    assert.deepEqual(await population.changesIn(scratch), []);
    const { rows } = await scratch.use((sql) =>
      sql.exec(
        "select from prefs where tier = 'gold' union all select from notes where body = 'set'",
      )
    );
    assert.equal(rows.length, 2);
  },
});
