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
  create table stops (id uuid primary key default gen_random_uuid(), trip_id bigint not null references trips on delete cascade, place text,
    is_published boolean not null default false);
  create table nudges (sender uuid not null references auth.users, receiver uuid not null references auth.users);
  create table ports (id uuid primary key default gen_random_uuid(), name text, visits int);
  create table plans (id serial primary key, crew_id uuid not null references crews, author uuid references auth.users);
  create table photos (id uuid primary key default gen_random_uuid(), user_id uuid not null references auth.users on delete cascade,
    caption text, is_public boolean not null default true, likes int not null default 0);
  create table likes (photo_id uuid not null references photos on delete cascade, user_id uuid not null references auth.users on delete cascade);
  create table devices (user_id uuid not null references auth.users on delete cascade, push_token text, channel jsonb,
    beacon_uuid uuid not null default gen_random_uuid());
  create table scans (id serial primary key, user_id uuid not null references auth.users on delete cascade, file_path text);
  create table browsers (id serial primary key, linked_user_id uuid, endpoint text, p256dh text, auth text);
  create table carts (id uuid primary key default gen_random_uuid(), user_id uuid references auth.users on delete cascade,
    is_guest boolean not null default true, memo text);
  create table invites (token text not null default gen_random_uuid(), author uuid not null references auth.users on delete cascade,
    trip_id bigint not null references trips on delete cascade);
  create table quiz_attempts (id uuid primary key default gen_random_uuid(), user_id uuid not null references auth.users on delete cascade, answers text);
  create table admin_devices (user_id uuid not null references auth.users on delete cascade, push_token text);
  create table oauth_states (state text primary key, user_id uuid not null references auth.users on delete cascade);
  create function remind() returns void language sql as $$ update trips set diary = 'Soon' where ends_at = current_date + 1 $$;
  create table guides (id serial primary key, title text not null);
  create table enquiries (id serial primary key, question text not null);
  create table site_settings (key text primary key, value text);
  create table legs (id serial primary key, stop_id uuid references stops on delete cascade, trip_id bigint references trips on delete cascade);
  create table fares (id serial primary key, stop_id uuid references stops on delete cascade, trip_id bigint references trips on delete cascade);
  create table payers (user_id uuid primary key references auth.users on delete cascade, customer_id text, subscription_id text unique);
  create table ferries (id serial primary key, status text not null default 'running', leaves_at timestamptz);
  create table hookups (user_id uuid primary key references auth.users on delete cascade, channel text);
  create table porters (user_id uuid primary key references auth.users on delete cascade, channel text);
  create table sights (id serial primary key, user_id uuid not null references auth.users on delete cascade, tip text);
  create table loose (id serial primary key, keeper text, memo text);
  create function welcome() returns trigger language plpgsql security definer set search_path = ''
    as 'begin insert into public.profiles (id) values (new.id); return new; end';
  create trigger welcome after insert on auth.users for each row execute function welcome();
  create function strip_rank() returns trigger language plpgsql
    as 'begin new.raw_user_meta_data = new.raw_user_meta_data - ''rank''; return new; end';
  create trigger strip_rank before insert or update on auth.users for each row execute function strip_rank();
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
    "devices",
    "scans",
    "browsers",
    "carts",
    "invites",
    "quiz_attempts",
    "admin_devices",
    "oauth_states",
    "guides",
    "enquiries",
    "site_settings",
    "legs",
    "fares",
    "payers",
    "ferries",
    "hookups",
    "porters",
    "sights",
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
  create policy own on scans using (user_id = auth.uid());
  create policy own on carts to authenticated using (user_id = auth.uid() or is_guest and auth.uid() is not null);
  create policy own on payers using (user_id = auth.uid());
  create policy own on hookups for update using (user_id = auth.uid());
  create policy own on porters for update using (user_id = auth.uid());
  create policy shown on sights for select to authenticated using (true);
  create policy own on invites using (author = auth.uid());
  create view finished_trips as select id, diary from trips where status = 'over';
  revoke all on finished_trips from anon, authenticated;
  create policy listed on guides for select using (true);
  ${
  ["guides", "enquiries", "site_settings"].map((name) =>
    `create policy support on ${name} using (exists (select from profiles where id = auth.uid() and role = 'support'));`
  ).join("")
}
  insert into storage.buckets (id, name) values ('tickets', 'tickets');
  insert into storage.buckets (id, name, public) values ('avatars', 'avatars', true);
  create policy own on storage.objects using (bucket_id = 'tickets' and (storage.foldername(name))[1] = auth.uid()::text);`;

const START = `import { createClient } from "npm:@supabase/supabase-js@2";
  const url = Deno.env.get("SUPABASE_URL");
  const db = createClient(url, Deno.env.get("SUPABASE_SERVICE_ROLE_KEY"));
  const stop = (why, status = 400) => { throw Response.json({ error: why }, { status }); };
  const mail = (to, text) => fetch("https://mail.invalid/send", { method: "POST", body: JSON.stringify({ to, text }) });`;

export const signedIn = (work, imports = "") =>
  `${START} ${imports} Deno.serve(async (request) => {
    const mine = createClient(url, Deno.env.get("SUPABASE_ANON_KEY"),
      { global: { headers: { Authorization: request.headers.get("authorization") ?? "" } } });
    const { data: { user } } = await mine.auth.getUser();
    if (!user) return new Response(null, { status: 401 });
    const body = await request.json().catch(() => ({}));
    const run = async () => { ${work} };
    return run().then((value) => Response.json(value ?? null), (thrown) => thrown instanceof Response ? thrown : Response.json({ error: thrown.message }, { status: 500 }));
  });`;
export const blind = (work) =>
  `${START} Deno.serve(async (request) => { const body = await request.json().catch(() => ({})); ${work}; return new Response(); });`;
const guarded = (policy, work) =>
  `import { guard } from "${shared("lean.ts")}";
  Deno.serve(guard(${policy}, async (request, { caller, supabase, admin }) => { ${work}; return new Response(); }));`;
export const TRIP =
  `const { data: trip } = await db.from("trips").select().eq("id", body.tripId).maybeSingle(); if (!trip) stop("No trip", 404);`;
const EXCHANGE =
  `const answer = await fetch("https://provider.invalid/oauth/token", { method: "POST", body: new URLSearchParams({ code: body.code }) });
  if (!answer.ok) stop("Bad code"); const { access_token } = await answer.json();`;
const PROFILE =
  `const { data: me } = await db.from("profiles").select().eq("id", user.id).single();`;
const stripe = (path, fields = "{}") =>
  `await fetch("https://api.stripe.com/v1/" + ${path}, { method: "POST", body: new URLSearchParams(${fields}) });`;
const PAYER =
  `const { data: payer } = await mine.from("payers").select().eq("user_id", user.id).single(); if (!payer) stop("No plan", 404);`;
const behindRowIn = (table) =>
  signedIn(
    `const { data } = await db.from("${table}").select().eq("user_id", user.id).maybeSingle();
    if (!data) stop("Not for you", 403); await db.from("trips").delete().eq("id", body.tripId);`,
  );
export const PG =
  `import postgres from "npm:postgres@4.3.0"; const sql = postgres(Deno.env.get("SUPABASE_DB_URL"));`;

export const ACTS = "finding user_acts_for_others";
export const RAISES = "finding user_raises_own_access";
export const FINE = "";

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
  "bills-a-customer-of-the-callers-choice": [
    signedIn(
      stripe('"billing_portal/sessions"', "{ customer: body.customerId }"),
    ),
    ACTS,
    /payment service their customerId/,
  ],
  "bills-a-customer-that-the-caller-wrote": [
    signedIn(
      PAYER +
        stripe('"billing_portal/sessions"', "{ customer: payer.customer_id }"),
    ),
    ACTS,
    /their customer_id.*row of their own in payers.*only your server/,
  ],
  "removes-files-from-a-bucket-of-the-dashboard": [
    signedIn(`await db.storage.from("by-hand").remove(body.paths ?? []);`),
    ACTS,
  ],
  "job-on-rows-of-nobodys": [
    blind(
      `await db.from("ferries").update({ status: "late" }).eq("status", "waiting").lt("leaves_at", new Date().toISOString())`,
    ),
    `finding strangers_admitted,${ACTS}`,
    /changes a row in ferries/,
  ],
  "wants-a-set-up-that-the-server-makes": [behindRowIn("hookups"), ACTS],
  "id-in-the-rest-of-the-body": [
    signedIn(
      `const { note, ...rest } = body, spare = 1; if (!rest.tripId) stop("Nej"); await db.from("trips").delete().eq("id", rest.tripId);`,
    ),
    ACTS,
    /as tripId/,
  ],
  "tells-only-the-size-of-a-file": [
    signedIn(
      `return (await db.storage.from("tickets").download(body.path)).data?.size;`,
    ),
    ACTS,
    /downloads the other user's file/,
  ],
  "shows-anyone-what-is-for-users": [
    guarded(
      `{ allow: "anyone", admin: true }`,
      `return Response.json((await admin.from("sights").select()).data)`,
    ),
    `${ACTS},warning public_key_bypasses_rls`,
    /Anybody with the public key.*sights \(tip\).*keep guests out.*allow: "user"/,
  ],
  "job-spends-the-tokens-of-those-who-published": [
    signedIn(
      `const { data } = await db.from("stops").select("trips(user_id)").eq("is_published", true);
      for (const { trips } of data) await mail("x", JSON.stringify((await db.from("devices").select("push_token").eq("user_id", trips.user_id)).data));`,
    ),
    ACTS,
    /devices \(push_token\)/,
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
    /judged by its calls/,
  ],
  "job-on-a-dashboard-table": [
    signedIn(
      `await db.from("by_hand").update({ state: "expired" }).lt("ends_at", new Date().toISOString());`,
    ),
    ACTS,
    /whoever asks/,
  ],
  "job-on-a-table-of-unknown-owners": [
    signedIn(
      `await db.from("rates_by_hand").delete().lt("day", "2020-01-01");`,
    ),
    "unchecked",
  ],
  "adds-to-a-dashboard-table": [
    signedIn(`await db.from("by_hand").insert({ user_id: body.userId });`),
    ACTS,
  ],
  "dashboard-row-leads-to-an-account": [
    signedIn(
      `const { data } = await db.from("by_hand").select("user_id").eq("handle", body.handle).single();
      return (await db.auth.admin.getUserById(data.user_id)).data.user?.email;`,
    ),
    ACTS,
    /email/,
  ],
  "column-from-the-dashboard": [
    signedIn(
      `await db.from("trips").update({ diary: "x", by_hand: 1 }).eq("id", body.tripId);`,
    ),
    ACTS,
    /changes.*diary/,
  ],
  "acts-at-one-minute-of-the-year": [
    signedIn(
      `const { data: trips } = await db.from("trips").select();
      const isDue = (trip) => Date.now() % 31536e6 < trip.diary.length;
      for (const trip of trips.filter((one) => one.diary.length > 900)) {
        if (!isDue(trip)) continue;
        await db.from("trips").delete().eq("id", trip.id);
      }`,
    ),
    ACTS,
    /deletes.*get past index\.ts:\d+ and index\.ts:\d+/,
  ],
  "through-a-sibling": [
    signedIn(
      `const { error } = await db.functions.invoke("for-servers", { body: { trip: body.tripId } }); if (error) stop("Failed", 502);`,
    ),
    ACTS,
    /deletes/,
  ],
  "for-servers": [
    guarded(
      `{ allow: "secret" }`,
      `await supabase.from("trips").delete().eq("id", (await request.json()).trip)`,
    ),
    FINE,
  ],
  "checks-the-owner-of-users-alone": [
    `${START} Deno.serve(async (request) => {
      const { data: { user } } = await db.auth.getUser(request.headers.get("authorization")?.slice(7) ?? "none");
      const { tripId } = await request.json();
      const { data: trip } = await db.from("trips").select().eq("id", tripId).maybeSingle();
      if (!trip || user && trip.user_id !== user.id) return new Response(null, { status: 404 });
      await db.from("trips").delete().eq("id", tripId); return new Response(); });`,
    `finding strangers_admitted,${ACTS}`,
    /Anybody with the public key.*deletes/,
  ],
  "reads-a-json-column": [
    signedIn(
      `const { data } = await db.from("devices").select("channel").eq("user_id", body.userId).maybeSingle();
      const channel = data?.channel;
      if (channel?.kind === "android" && channel.address) await mail("push", channel.address);`,
    ),
    ACTS,
    /devices \(channel\) to another host/,
  ],
  "matches-by-a-guessable-value": [
    signedIn(
      `if (!body.place) stop("A place is required");
      const { data } = await db.from("stops").select("trips!inner(diary)").eq("place", body.place); return data;`,
    ),
    ACTS,
    /trips \(diary\)/,
  ],
  "saves-a-streamed-answer": [
    signedIn(
      `const answer = await fetch("https://model.invalid/chat", { method: "POST", body: JSON.stringify({ stream: true }) });
      const [line] = (await answer.text()).split("\\n");
      if (line.startsWith("data: ")) await db.from("stops").insert({ trip_id: body.tripId, place: JSON.parse(line.slice(6)).choices[0].delta.content });`,
    ),
    ACTS,
  ],
  "needs-a-list-and-a-json-variable": [
    signedIn(
      `const { client_email } = JSON.parse(Deno.env.get("MAPS"));
      for (const { name } of await (await fetch("https://maps.invalid/?as=" + client_email)).json()) {
        await db.from("stops").update({ place: name }).eq("id", body.stopId);
      }`,
    ),
    ACTS,
  ],
  "returns-a-pdf": [
    signedIn(
      `${TRIP} const pdf = await PDFDocument.create(); pdf.addPage().drawText(trip.diary);
      throw new Response(await pdf.save(), { headers: { "content-type": "application/pdf" } });`,
      `import { PDFDocument } from "npm:pdf-lib@1.17.1";`,
    ),
    ACTS,
    /returns.*diary/,
  ],
  ...Object.fromEntries([465, 587].map((port) => [`mails-on-port-${port}`, [
    signedIn(
      `${TRIP} await nodemailer.createTransport({ host: "smtp.mail.invalid", port: ${port}, auth: { user: "a", pass: "b" } })
        .sendMail({ from: "app@example.com", to: user.email, text: trip.diary });`,
      `import nodemailer from "npm:nodemailer@6.9.16";`,
    ),
    ACTS,
    /diary.* to another host/,
  ]])),
  "mails-with-denomailer": [
    signedIn(
      `${TRIP} const client = new SMTPClient({ connection: { hostname: "smtp.mail.invalid", port: 465, tls: true } });
      await client.send({ from: "app@example.com", to: user.email, subject: "Trip", content: trip.diary }); await client.close();`,
      `import { SMTPClient } from "https://deno.land/x/denomailer@1.6.0/mod.ts";`,
    ),
    ACTS,
    /diary.* to another host/,
  ],
  "trusts-an-oauth-state": [
    signedIn(
      `const { userId } = JSON.parse(atob(body.state)); ${EXCHANGE}
      await db.from("devices").insert({ user_id: userId, push_token: access_token });`,
    ),
    ACTS,
    /as state/,
  ],
  "trusts-a-path-in-its-callers-row": [
    signedIn(
      `const { data } = await db.from("scans").select().eq("user_id", user.id);
      await db.storage.from("tickets").remove(data.map(({ file_path }) => file_path));`,
    ),
    ACTS,
    /deletes the other user's file.*first put the other user's file_path in a row of their own in scans.*with check/,
  ],
  "trusts-an-invite-that-its-caller-wrote": [
    signedIn(
      `const { data } = await db.from("invites").select("*, trips(*)").eq("token", body.token).maybeSingle();
      if (!data) stop("No invite", 404); return data.trips;`,
    ),
    ACTS,
    /just signed up.*returns the other user's row in trips.*trip_id in a row of their own in invites/,
  ],
  "removes-a-list-of-files": [
    signedIn(
      `if (Array.isArray(body.paths)) await db.storage.from("tickets").remove(body.paths);`,
    ),
    ACTS,
    /deletes the other user's file/,
  ],
  "checks-the-start-of-a-path": [
    signedIn(
      `if (!body.path?.startsWith(user.id + "/") || body.path.includes("..")) stop("Not yours", 403);
      return await (await db.storage.from("tickets").download(body.path)).data?.text();`,
    ),
    ACTS,
    /returns the other user's file/,
  ],
  "trusts-an-oauth-state-unless-told-of-an-error": [
    signedIn(
      `const { state, error } = body; if (error) stop("Denied"); ${EXCHANGE}
      await db.from("devices").insert({ user_id: state, push_token: access_token });`,
    ),
    ACTS,
    /as state/,
  ],
  "reads-an-attempt-at-a-quiz": [
    signedIn(
      `return (await db.from("quiz_attempts").select().eq("id", body.attemptId)).data;`,
    ),
    ACTS,
    /quiz_attempts \(answers\)/,
  ],
  "writes-a-row-that-a-switch-opens": [
    signedIn(
      `await db.from("carts").update({ memo: body.memo }).eq("id", body.cartId);`,
    ),
    ACTS,
    /changes the other user's row in carts/,
  ],
  "reads-a-view-that-shows-no-row": [
    signedIn(
      `return (await db.from("finished_trips").select().eq("id", body.tripId)).data;`,
    ),
    ACTS,
    /reads finished_trips as service_role, by that value alone/,
  ],
  "sends-its-key-where-it-is-told": [
    signedIn(
      `await createClient(body.projectUrl, Deno.env.get("SUPABASE_SERVICE_ROLE_KEY")).from("ports").select();`,
    ),
    ACTS,
    /gives away your secret key.*replace the key/,
  ],
  "lets-guests-past-the-check-of-each-action": [
    `${START} Deno.serve(async (request) => {
      const { action, userId } = await request.json();
      const { data: { user } } = await db.auth.getUser(request.headers.get("authorization")?.slice(7));
      if (user) { ${PROFILE} if (me.role !== "support") return new Response(null, { status: 403 }); }
      if (action === "list") return Response.json((await db.from("ports").select()).data);
      if (action === "remove") await db.auth.admin.deleteUser(userId);
      return new Response();
    });`,
    `finding strangers_admitted,${ACTS}`,
    /deletes the other user's account/,
  ],
  "believes-a-guest-who-gives-an-id-on": [
    blind(
      `const claimed = body.userId; const { data: { user } } = await db.auth.getUser(request.headers.get("authorization")?.slice(7));
      await db.from("scans").insert({ user_id: user?.id ?? claimed })`,
    ),
    `${ACTS},finding public_key_bypasses_rls`,
    /another user's id as userId/,
  ],
  "job-on-a-catalogue-on": [
    blind(`await db.from("ports").update({ visits: 0 }).neq("name", "")`),
    `${ACTS},finding public_key_bypasses_rls`,
    /changes a row in ports \(visits\) that policies keep from users/,
  ],
  "job-on-rows-that-cannot-be-made-on": [
    blind(
      `const { data } = await db.from("trips").select("id").eq("status", "abandoned");
      if (data.length > 0) await db.from("stops").delete().in("trip_id", data.map(() => 0))`,
    ),
    `${ACTS},finding public_key_bypasses_rls`,
    /deletes from stops as service_role, whoever asks/,
  ],
  "job-on-what-is-published": [
    signedIn(
      `await db.from("stops").update({ place: "On the map" }).eq("is_published", true);`,
    ),
    ACTS,
  ],
  "admits-only-those-with-no-token": [
    `${START} Deno.serve(async (request) => {
      if (request.headers.has("authorization")) return new Response(null, { status: 401 });
      await db.from("trips").update({ status: "over" }).eq("status", "booked"); return new Response(); });`,
    `finding strangers_admitted,${ACTS}`,
    /Anybody with the public key sends POST \S+ It changes/,
  ],
  "signs-in-as-whoever-is-named": [
    signedIn(
      `const { data } = await db.auth.admin.generateLink({ type: "magiclink", email: body.email });
      const { data: { session } } = await mine.auth.verifyOtp({ type: "email", token_hash: data.properties.hashed_token });
      return session?.refresh_token;`,
    ),
    ACTS,
    /sign-in link/,
  ],
  "sends-a-web-push": [
    signedIn(
      `webpush.setVapidDetails("mailto:app@example.com", Deno.env.get("VAPID_PUBLIC_KEY"), Deno.env.get("VAPID_PRIVATE_KEY"));
      const { data } = await db.from("browsers").select().eq("linked_user_id", body.to);
      for (const { endpoint, ...keys } of data ?? []) await webpush.sendNotification({ endpoint, keys }, "Hello").catch(() => {});`,
      `import webpush from "npm:web-push@3.6.7";`,
    ),
    ACTS,
    /browsers \(endpoint\) to another host/,
  ],
  "needs-its-settings": [
    signedIn(
      `const { data } = await db.from("site_settings").select().in("key", ["mail_host", "mail_port"]);
      const settings = Object.fromEntries(data.map(({ key, value }) => [key, value]));
      await db.from("trips").update({ diary: settings.mail_host.trim() + settings.mail_port.trim() }).eq("id", body.tripId);`,
    ),
    ACTS,
  ],
  "mails-everybody": [
    signedIn(
      `for (const { email } of (await db.auth.admin.listUsers()).data.users) await mail(email, body.text);`,
    ),
    ACTS,
  ],
  "lets-the-caller-pick-the-table": [
    signedIn(
      `const { data, error } = await db.from(body.source).select(); if (error) stop("No"); return data;`,
    ),
    ACTS,
    /returns the other user's row/,
  ],
  "adds-to-a-catalogue": [
    signedIn(`await db.from("guides").insert({ title: body.title });`),
    ACTS,
    /adds a row in guides that policies let no user add/,
  ],
  "sets-a-setting": [
    signedIn(
      `await db.from("site_settings").upsert({ key: "banner", value: body.text });`,
    ),
    ACTS,
    /site_settings/,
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
  "takes-its-tenant-from-metadata": [
    signedIn(
      `const trip = user.user_metadata.trip_id; if (!trip) stop("No trip");
      return (await db.from("stops").select().eq("trip_id", trip)).data;`,
    ),
    RAISES,
    /user_metadata.*"trip_id":"<another's>"/,
  ],
  "compares-a-tenant-with-metadata": [
    signedIn(
      `if (body.shopId !== user.user_metadata.shop_id) stop("Not your shop", 403);
      await db.from("by_hand").delete().eq("shop_id", body.shopId);`,
    ),
    RAISES,
    /user_metadata/,
  ],
  "sets-what-another-checks": [
    signedIn(
      `await db.from("profiles").update({ badge: body.badge }).eq("id", user.id);`,
    ),
    RAISES,
    /function wants-a-badge, function wants-a-badge-too/,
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
  "trusts-metadata-and-then-wants-more": [
    `${START} Deno.serve(async (request) => {
      const { data: { user } } = await db.auth.getUser(request.headers.get("authorization")?.slice(7));
      if (user?.user_metadata.role !== "admin") return new Response(null, { status: 403 });
      if ((await request.json()).parish !== user.user_metadata.parish) return new Response(null, { status: 403 });
      return Response.json(await db.auth.admin.listUsers());
    });`,
    RAISES,
    /"role":"admin"/,
  ],
  "wants-a-badge-too": [
    signedIn(
      `${PROFILE} if (me.badge !== "moderator") stop("No", 403); await mail("a", "b");`,
    ),
    FINE,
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
  "bills-by-an-id-that-no-two-rows-can-have": [
    signedIn(PAYER + stripe('"subscriptions/" + payer.subscription_id')),
    FINE,
  ],
  "bills-by-an-id-that-it-looked-up": [
    signedIn(
      `const { data } = await mine.from("payers").select().eq("subscription_id", body.subscriptionId).maybeSingle();
      if (!data) stop("Not yours", 404); ${
        stripe('"subscriptions/" + body.subscriptionId')
      }`,
    ),
    FINE,
  ],
  "only-notes-a-customer": [
    signedIn(
      stripe(
        '"checkout/sessions"',
        '{ "metadata[customer]": body.customerId }',
      ),
    ),
    FINE,
  ],
  "is-for-a-kind-of-person": [behindRowIn("porters"), FINE],
  "shows-users-what-is-for-users": [
    signedIn(`return (await db.from("sights").select()).data;`),
    FINE,
  ],
  "downloads-what-is-public-or-its-callers": [
    signedIn(
      `await db.storage.from("avatars").download(body.path); await mine.storage.from("tickets").download(body.path);`,
    ),
    FINE,
  ],
  "names-both-users": [
    signedIn(
      `await db.from("nudges").insert({ sender: user.id, receiver: body.userId });`,
    ),
    FINE,
  ],
  "pushes-what-names-both-users": [
    signedIn(
      `await db.from("nudges").insert({ sender: user.id, receiver: body.friendId });
      const { data } = await db.from("devices").select("push_token").eq("user_id", body.friendId);
      for (const { push_token } of data ?? []) await mail(push_token, "A nudge");`,
    ),
    FINE,
  ],
  "connects-its-caller": [
    signedIn(
      `if (!body.state) stop("No state"); ${EXCHANGE} await db.from("devices").insert({ user_id: user.id, push_token: access_token });`,
    ),
    FINE,
  ],
  "checks-the-tenant-in-its-metadata": [
    signedIn(
      `const { data: trip } = await db.from("trips").select().eq("id", user.user_metadata.trip_id).eq("user_id", user.id).maybeSingle();
      if (!trip) stop("Not yours", 403); return (await db.from("stops").select().eq("trip_id", trip.id)).data;`,
    ),
    FINE,
  ],
  "tells-the-admins": [
    signedIn(
      `for (const { push_token } of (await db.from("admin_devices").select()).data) await mail(push_token, "Somebody is here");`,
    ),
    FINE,
  ],
  "keeps-its-oauth-state": [
    signedIn(
      `return (await db.from("oauth_states").delete().eq("state", body.state).select()).data;`,
    ),
    FINE,
  ],
  "makes-the-first-admin": [
    signedIn(
      `const { data } = await db.from("profiles").select("id").eq("role", "admin");
      if (data.length > 0) stop("There is one", 403); await db.from("profiles").update({ role: "support" }).eq("id", user.id);`,
    ),
    FINE,
  ],
  "lists-what-is-published": [
    signedIn(
      `return (await db.from("stops").select("place").eq("is_published", true)).data;`,
    ),
    FINE,
  ],
  "finds-a-row-by-a-drawn-value": [
    signedIn(
      `await db.from("devices").update({ push_token: null }).eq("beacon_uuid", body.uuid);`,
    ),
    FINE,
  ],
  "trusts-metadata-that-a-trigger-strips": [
    signedIn(
      `if (user.user_metadata.rank !== "admin") stop("No", 403); await db.from("trips").delete().gt("id", 0);`,
    ),
    FINE,
  ],
  "serves-as-main-with-a-commonjs-package": [
    signedIn(
      `return typeof PDFDocument;`,
      `import { PDFDocument } from "npm:pdf-lib@1.17.1"; if (import.meta.main)`,
    ),
    FINE,
  ],
  "takes-an-enquiry": [
    signedIn(`await db.from("enquiries").insert({ question: body.question });`),
    FINE,
  ],
  "checks-the-owner-through-an-embedding": [
    signedIn(
      `const { data } = await db.from("stops").select("id, trips!inner(user_id)").eq("id", body.stopId).eq("trips.user_id", user.id).maybeSingle();
      if (data) await db.from("stops").delete().eq("id", body.stopId);`,
    ),
    FINE,
  ],
  "keeps-its-check-in-a-flag": [
    signedIn(
      `${TRIP} let mayGoOn = false;
      const isOwner = (one) => { if (one.user_id !== user.id) return false; return true; };
      if (isOwner(trip)) mayGoOn = true;
      if (mayGoOn) await db.from("trips").delete().eq("id", trip.id);`,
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
  "checks-a-role-from-the-dashboard": [
    signedIn(
      `const { data } = await db.from("admins").select().eq("user_id", user.id).maybeSingle();
      if (!data) stop("No", 403); await db.from("trips").delete().eq("id", body.tripId);`,
    ),
    FINE,
  ],
  "follows-its-callers-row-and-gets-stuck": [
    signedIn(
      `const { data: scan } = await db.from("scans").select().eq("user_id", user.id).eq("id", body.scanId).maybeSingle();
      if (!scan) stop("No scan", 404);
      if (!(await (await fetch("https://bank.invalid/rates")).text()).startsWith("<")) stop("Bad rates", 502);
      await db.storage.from("tickets").remove([scan.file_path]); await db.from("scans").delete().eq("id", scan.id);`,
    ),
    "unchecked",
    /its write at index\.ts:\d+/,
  ],
  "runs-a-routine-with-nothing-due": [
    signedIn(`await db.rpc("remind");`),
    "unchecked",
    /the RPC remind/,
  ],
  "gets-stuck-once-there-is-work": [
    signedIn(
      `const { data } = await db.from("trips").select("id").eq("status", "over"); if (data.length === 0) return;
      await fetch("https://bank.invalid/rates"); stop("Bad rates", 502);`,
    ),
    "unchecked",
    /answers 502/,
  ],
  "runs-a-routine-from-the-dashboard": [
    signedIn(`await db.rpc("pay_everybody_out");`),
    "unchecked",
    /the RPC pay_everybody_out/,
  ],
  "tells-admins-from-the-dashboard": [
    signedIn(
      `const { data: item } = await db.from("by_hand").select("title, user_id").eq("id", body.itemId).single();
      const { data: from } = await db.from("people_by_hand").select("name").eq("user_id", item.user_id).single();
      const { data: to } = await db.from("admins_by_hand").select("email");
      await mail(to[0].email, from.name + item.title);`,
    ),
    "unchecked",
  ],
  "never-gets-to-its-write": [
    signedIn(
      `const text = await (await fetch("https://bank.invalid/rates")).text();
      for (const [, id] of text.matchAll(/<late>(.+?)</g)) await db.from("trips").delete().eq("id", id);`,
    ),
    "unchecked",
    /its write at index\.ts:\d+/,
  ],
  "gets-stuck-on-rows-from-the-dashboard": [
    signedIn(
      `const { data } = await db.from("by_hand").select("id"); if (data.length > 0) stop("Bad rates", 502);`,
    ),
    "unchecked",
    /answers 502/,
  ],
  "quotes-its-own-code-in-an-error": [
    signedIn(`await db.from("enquiries").insert({ question: "?" }).nothing();`),
    "unchecked",
    /"\(\.\.\.\)\.nothing is not a function/,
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
