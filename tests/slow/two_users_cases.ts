// Functions that verify their user, each with what the doctor must say once a second user exists.

const shared = (name) => import.meta.resolve(`../../shared/${name}`);

export const SQL = `
  create table profiles (id uuid primary key references auth.users on delete cascade, name text,
    role text not null default 'member', tier text not null default 'free', badge text not null default 'none');
  create table crews (id uuid primary key default gen_random_uuid(), title text not null);
  create table crew_members (crew_id uuid references crews on delete cascade, user_id uuid references auth.users on delete cascade,
    primary key (crew_id, user_id));
  create table trips (id bigint generated always as identity primary key, user_id uuid not null references auth.users on delete cascade,
    diary text not null, status text not null default 'draft' check (status in ('draft', 'booked', 'over')), ends_at timestamptz);
  create table stops (id uuid primary key default gen_random_uuid(), trip_id bigint not null references trips on delete cascade, place text);
  create table nudges (sender uuid not null references auth.users, receiver uuid not null references auth.users);
  create table ports (id uuid primary key default gen_random_uuid(), name text, visits int);
  create table plans (id serial primary key, crew_id uuid not null references crews, author uuid references auth.users);
  create table photos (id uuid primary key default gen_random_uuid(), user_id uuid not null references auth.users on delete cascade,
    caption text, is_public boolean not null default true, likes int not null default 0);
  create table likes (photo_id uuid not null references photos on delete cascade, user_id uuid not null references auth.users on delete cascade);
  create table loose (id serial primary key, keeper text, memo text);
  create function welcome() returns trigger language plpgsql security definer set search_path = ''
    as 'begin insert into public.profiles (id) values (new.id); return new; end';
  create trigger welcome after insert on auth.users for each row execute function welcome();
  create function end_trips() returns void language sql as 'delete from trips where ends_at < now()';
  create function drop_trip(trip bigint) returns void language sql as 'delete from trips where id = trip';
  ${
  [
    "profiles",
    "crews",
    "crew_members",
    "trips",
    "stops",
    "nudges",
    "ports",
    "loose",
    "plans",
    "photos",
    "likes",
  ]
    .map((name) => `alter table ${name} enable row level security;`).join("")
}
  create policy own on profiles for select using (id = auth.uid());
  create policy edit on profiles for update using (id = auth.uid());
  revoke update on profiles from anon, authenticated; grant update (name, tier) on profiles to authenticated;
  create policy own on crew_members for select using (user_id = auth.uid());
  create policy joined on crews for select using (id in (select crew_id from crew_members));
  create policy own on trips using (user_id = auth.uid());
  create policy support on trips for select using (exists (select from profiles where id = auth.uid() and role = 'support'));
  create policy own on stops using (trip_id in (select id from trips where user_id = auth.uid()));
  create policy joined on plans using (crew_id in (select crew_id from crew_members));
  create policy shown on photos for select using (is_public or user_id = auth.uid());
  create policy listed on ports for select using (true);
  insert into storage.buckets (id, name) values ('tickets', 'tickets');
  insert into storage.buckets (id, name, public) values ('avatars', 'avatars', true);
  create policy own on storage.objects using (bucket_id = 'tickets' and (storage.foldername(name))[1] = auth.uid()::text);`;

const START = `import { createClient } from "npm:@supabase/supabase-js@2";
  const url = Deno.env.get("SUPABASE_URL");
  const db = createClient(url, Deno.env.get("SUPABASE_SERVICE_ROLE_KEY"));
  const stop = (why, status = 400) => { throw Response.json({ error: why }, { status }); };
  const mail = (to, text) => fetch("https://mail.invalid/send", { method: "POST", body: JSON.stringify({ to, text }) });`;

const signedIn = (work, imports = "") =>
  `${START} ${imports} Deno.serve(async (request) => {
    const mine = createClient(url, Deno.env.get("SUPABASE_ANON_KEY"),
      { global: { headers: { Authorization: request.headers.get("authorization") ?? "" } } });
    const { data: { user } } = await mine.auth.getUser();
    if (!user) return new Response(null, { status: 401 });
    const body = await request.json().catch(() => ({}));
    const run = async () => { ${work} };
    return run().then((value) => Response.json(value ?? null), (thrown) => thrown instanceof Response ? thrown : Response.json({ error: thrown.message }, { status: 500 }));
  });`;
const guarded = (policy, work) =>
  `import { guard } from "${shared("lean.ts")}";
  Deno.serve(guard(${policy}, async (request, { caller, supabase, admin }) => { ${work}; return new Response(); }));`;
const PROFILE =
  `const { data: me } = await db.from("profiles").select().eq("id", user.id).single();`;
const PG =
  `import postgres from "npm:postgres@4.3.0"; const sql = postgres(Deno.env.get("SUPABASE_DB_URL"));`;

const ACTS = "finding user_acts_for_others";
const RAISES = "finding user_raises_own_access";
const FINE = "";

/** `[source, verdict, what the problem and the fix say]` */
export const CASES = {
  "row-id-in-body": [
    signedIn(
      `await db.from("trips").update({ diary: body.diary }).eq("id", body.tripId);`,
    ),
    ACTS,
    /another user's trips\.id as tripId.*changes.*diary.*`supabase`/,
  ],
  "row-id-in-query": [
    signedIn(
      `return (await db.from("stops").select().eq("trip_id", new URL(request.url).searchParams.get("trip"))).data;`,
    ),
    ACTS,
    /stops.*place/,
  ],
  "row-id-in-path": [
    signedIn(
      `const id = new URL(request.url).pathname.split("/")[2]; await db.from("stops").delete().eq("id", id);`,
    ),
    ACTS,
    /stops\.id in the path.*deletes/,
  ],
  "ids-in-a-list": [
    signedIn(`await db.from("stops").delete().in("id", body.stopIds ?? []);`),
    ACTS,
  ],
  "adds-a-row-of-theirs": [
    signedIn(
      `await db.from("trips").insert({ user_id: body.userId, diary: "gift" });`,
    ),
    ACTS,
    /adds.*caller\.user\.id/,
  ],
  "checks-the-claimed-id": [
    signedIn(
      `const { data } = await db.from("crew_members").select().eq("crew_id", body.crewId).eq("user_id", body.userId);
      if (!data?.length) stop("Not a member", 403);
      await db.from("crews").delete().eq("id", body.crewId);`,
    ),
    ACTS,
  ],
  "checks-one-id-and-trusts-the-next": [
    signedIn(
      `if (body.userId !== user.id) stop("Not you", 403); await db.from("trips").delete().eq("id", body.tripId);`,
    ),
    ACTS,
  ],
  "ignores-a-failed-look-up": [
    signedIn(
      `await mine.from("trips").select().eq("id", body.tripId).maybeSingle(); await db.rpc("drop_trip", { trip: body.tripId });`,
    ),
    ACTS,
    /deletes/,
  ],
  "job-on-old-rows": [
    signedIn(
      `await db.from("trips").delete().eq("status", "over").lt("ends_at", new Date(Date.now() - 3e9).toISOString());`,
    ),
    ACTS,
    /--allow secret/,
  ],
  "behind-a-rows-state": [
    signedIn(
      `const { data } = await db.from("trips").select("status").eq("id", body.tripId).single();
      if (data?.status !== "booked") stop("Not booked");
      await db.from("trips").update({ status: "over" }).eq("id", body.tripId);`,
    ),
    ACTS,
  ],
  "sends-it-elsewhere": [
    signedIn(
      `const { data } = await db.from("trips").select().eq("id", body.tripId).single(); await mail(body.to, btoa(JSON.stringify(data)));`,
    ),
    ACTS,
    /another host/,
  ],
  "account-by-address": [
    signedIn(
      `const found = (await db.auth.admin.listUsers()).data.users.find((one) => one.email === body.email);
      if (!found) stop("Nobody", 404); await db.auth.admin.updateUserById(found.id, { password: body.password });`,
    ),
    ACTS,
    /account/,
  ],
  "returns-a-sign-in-link": [
    signedIn(
      `return (await db.auth.admin.generateLink({ type: "magiclink", email: body.email })).data;`,
    ),
    ACTS,
    /sign-in link/,
  ],
  "signs-a-files-url": [
    signedIn(
      `return (await db.storage.from("tickets").createSignedUrl(body.path, 60)).data;`,
    ),
    ACTS,
    /file/,
  ],
  "removes-a-folders-file": [
    signedIn(
      "await db.storage.from('tickets').remove([`${body.ownerId}/${body.fileName}`]);",
    ),
    ACTS,
    /deletes/,
  ],
  "direct-sql": [
    signedIn(
      "await sql`delete from trips where id = ${body.tripId ?? 0}`;",
      PG,
    ),
    ACTS,
  ],
  "column-with-no-foreign-key": [
    signedIn(
      `return (await db.from("loose").select("memo").eq("keeper", body.userId ?? user.id)).data;`,
    ),
    ACTS,
  ],
  "guarded": [
    guarded(
      `{ allow: "user", admin: true }`,
      `await admin.from("trips").delete().eq("id", (await request.json()).tripId)`,
    ),
    ACTS,
  ],
  "has-another-way-in": [
    signedIn(
      `if (request.headers.get("x-api-key")) stop("Unknown key", 401); await db.from("trips").delete().eq("id", body.tripId);`,
    ),
    ACTS,
  ],
  "sets-what-is-there-already": [
    signedIn(
      `await db.from("trips").update({ status: "draft" }).eq("id", body.tripId);`,
    ),
    ACTS,
  ],
  "number-in-the-path": [
    signedIn(
      `await db.from("trips").delete().eq("id", Number(new URL(request.url).pathname.split("/").pop()));`,
    ),
    ACTS,
    /in the path/,
  ],
  "checks-the-first-of-a-list": [
    signedIn(
      `const { data } = await db.from("trips").select("user_id").eq("id", body.tripIds[0]).maybeSingle();
      if (data?.user_id !== user.id) stop("No", 403); await db.from("trips").delete().in("id", body.tripIds);`,
    ),
    ACTS,
  ],
  "adds-to-their-crew": [
    signedIn(
      `await db.from("plans").insert({ crew_id: body.crewId, author: user.id });`,
    ),
    ACTS,
  ],
  "lists-a-folder": [
    signedIn(
      `return (await db.storage.from("tickets").list(body.traveller)).data;`,
    ),
    ACTS,
  ],
  "stops-at-a-duplicate": [
    signedIn(
      `const { data } = await db.from("trips").select("id").eq("user_id", body.userId).eq("status", "booked");
      if (!data?.length) await db.from("trips").insert({ user_id: body.userId, diary: "gift", status: "booked" });`,
    ),
    ACTS,
  ],
  "returns-a-private-photo": [
    signedIn(
      `return (await db.from("photos").select().eq("id", body.photoId)).data;`,
    ),
    ACTS,
  ],
  "sets-a-count": [
    signedIn(
      `await db.from("photos").update({ likes: body.amount }).eq("id", body.photoId);`,
    ),
    ACTS,
  ],
  "job-in-a-routine": [signedIn(`await db.rpc("end_trips");`), ACTS],
  "edits-a-catalogue": [
    signedIn(
      `await db.from("ports").update({ name: body.name }).eq("id", body.portId);`,
    ),
    ACTS,
    /policies keep from users.*for admins/,
  ],
  "limited-in-memory": [
    signedIn(
      `if ((globalThis.calls = (globalThis.calls ?? 0) + 1) > 2) stop("Slow down", 429);
      await db.from("trips").delete().eq("id", body.tripId);`,
    ),
    ACTS,
  ],
  "table-from-the-dashboard": [
    signedIn(`await db.from("by_hand").delete().eq("id", body.itemId);`),
    ACTS,
    /No migration/,
  ],

  "writes-the-whole-body": [
    signedIn(
      `await db.from("profiles").update({ ...body }).eq("id", user.id);`,
    ),
    RAISES,
    /role/,
  ],
  "joins-any-crew": [
    signedIn(
      `await db.from("crew_members").insert({ crew_id: body.crewId, user_id: user.id });`,
    ),
    RAISES,
  ],
  "trusts-metadata": [
    signedIn(
      `if (user.user_metadata.role !== "admin") stop("Admins only", 403); await mail("a", "b");`,
    ),
    RAISES,
    /user_metadata/,
  ],
  "sets-what-another-checks": [
    signedIn(
      `await db.from("profiles").update({ badge: body.badge }).eq("id", user.id);`,
    ),
    RAISES,
    /wants-a-badge/,
  ],

  "trusts-a-claim": [
    signedIn(
      `if (user.app_metadata.desk !== "ops") stop("No", 404); await mail("a", "b");`,
    ),
    FINE,
  ],
  "sets-a-claim": [
    signedIn(
      `await db.auth.admin.updateUserById(user.id, { app_metadata: { desk: body.desk } });`,
    ),
    RAISES,
    /trusts-a-claim/,
  ],
  "wants-a-badge": [
    signedIn(
      `${PROFILE} if (me.badge !== "moderator") stop("No", 403); await db.from("stops").delete().eq("id", body.stopId);`,
    ),
    FINE,
  ],
  "wants-a-tier": [
    signedIn(
      `${PROFILE} if (me.tier !== "premium") stop("Upgrade", 402); await mail("a", "b");`,
    ),
    FINE,
  ],
  "filters-by-owner": [
    signedIn(
      `await db.from("trips").delete().eq("id", body.tripId).eq("user_id", user.id);`,
    ),
    FINE,
  ],
  "compares-the-owner": [
    signedIn(
      `const { data } = await db.from("trips").select().eq("id", body.tripId).maybeSingle();
      if (data?.user_id !== user.id) stop("Nej", 500); return data;`,
    ),
    FINE,
  ],
  "looks-up-a-role": [
    signedIn(
      `${PROFILE} if (me.role !== "support") stop("Nej"); await db.auth.admin.deleteUser(body.userId);`,
    ),
    FINE,
  ],
  "queries-under-rls": [
    signedIn(
      `return (await mine.from("trips").select().eq("id", body.tripId).single().throwOnError()).data;`,
    ),
    FINE,
  ],
  "names-both-users": [
    signedIn(
      `await db.from("nudges").insert({ sender: user.id, receiver: body.userId });`,
    ),
    FINE,
  ],
  "counts": [
    signedIn(
      `return (await db.from("trips").select("*", { count: "exact", head: true })).count;`,
    ),
    FINE,
  ],
  "returns-a-public-photo": [
    signedIn(
      `return (await db.from("photos").select().eq("id", body.photoId).eq("is_public", true)).data;`,
    ),
    FINE,
  ],
  "likes-a-photo": [
    signedIn(
      `const { data } = await db.from("photos").select("id, likes").eq("id", body.photoId).eq("is_public", true).single();
      if (!data) stop("No photo", 404);
      await db.from("likes").insert({ photo_id: data.id, user_id: user.id });
      await db.from("photos").update({ likes: data.likes + 1 }).eq("id", data.id);`,
    ),
    FINE,
  ],
  "counts-a-visit": [
    signedIn(
      `await db.from("ports").update({ visits: 77 }).eq("id", body.portId);`,
    ),
    FINE,
  ],
  "reads-a-catalogue": [
    signedIn(
      `return (await db.from("ports").select().eq("id", body.portId)).data;`,
    ),
    FINE,
  ],
  "mails-a-link-to-its-owner": [
    signedIn(
      `const { data } = await db.auth.admin.generateLink({ type: "recovery", email: body.email }); await mail(body.email, data.properties?.action_link);`,
    ),
    FINE,
  ],
  "closes-own-account": [
    signedIn(
      `await db.from("trips").delete().eq("user_id", user.id); await db.auth.admin.deleteUser(user.id);`,
    ),
    FINE,
  ],
  "guarded-for-admins": [
    guarded(
      `{ allow: "user", admin: true, user: { claims: { "app_metadata.role": "admin" } } }`,
      `await admin.from("trips").delete().gt("id", 0)`,
    ),
    FINE,
  ],

  "cannot-be-tried": [
    signedIn(
      `await db.from("by_hand").delete().eq("id", body.itemId).eq("user_id", user.id);`,
    ),
    "unchecked",
    /could not be tried/,
  ],
  "one-method-never-gets-through": [
    signedIn(
      `if (request.method !== "DELETE") return (await mine.from("trips").select()).data;
      if (body.n * 7 !== 864197523) stop("Bad request"); await db.from("trips").delete().gt("id", 0);`,
    ),
    "unchecked",
    /DELETE/,
  ],
  "never-gets-through": [
    signedIn(
      `if (body.n * 7 !== 864197523) stop("Bad request"); await db.from("trips").delete().gt("id", 0);`,
    ),
    "unchecked",
    /For a signed-in user/,
  ],

  "wants-a-secret": [
    `${START} Deno.serve(async (request) => request.headers.get("x-job-secret") === Deno.env.get("JOB_SECRET")
      ? Response.json(await db.from("trips").delete().gt("id", 0)) : new Response("Nej", { status: 400 }));`,
    FINE,
  ],
  "decodes-a-token-of-its-own": [
    `${START} Deno.serve(async (request) => {
      const part = request.headers.get("x-app-token")?.split(".")[1];
      if (!part) return new Response(null, { status: 401 });
      const { sub } = JSON.parse(atob(part.replace(/-/g, "+").replace(/_/g, "/")));
      return Response.json((await db.from("trips").select().eq("user_id", sub)).data);
    });`,
    `finding strangers_admitted,${ACTS}`,
  ],
  "stranger-claims-an-id": [
    `${START} Deno.serve(async (request) => {
      const { crewId, userId } = await request.json();
      const { data } = await db.from("crew_members").select().eq("crew_id", crewId).eq("user_id", userId);
      if (!data?.length) return new Response(null, { status: 403 });
      await db.from("crews").delete().eq("id", crewId);
      return new Response();
    });`,
    `finding strangers_admitted,${ACTS}`,
    /deletes from crews/,
  ],
};
