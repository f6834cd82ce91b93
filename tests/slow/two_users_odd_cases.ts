// Faults that show in no answer, or only to a request that no app would send.
import {
  ACTS,
  blind,
  FINE,
  PG,
  RAISES,
  signedIn,
  TRIP,
} from "./two_users_cases.ts";

/** What these cases need beside the others' tables. */
export const MORE_SQL = `
  create table contacts (user_id uuid primary key references auth.users, email text);
  create table invitations (token text primary key, author uuid not null references auth.users,
    role text not null default 'member' check (role in ('member', 'admin')));
  create table lockers (id serial primary key, user_id uuid references auth.users, port_id uuid references ports,
    shelf_key text, door_key text unique, contents text);
  create table phone_otps (id serial primary key, user_id uuid references auth.users, code text, created_at timestamptz default now());
  create table share_links (trip_id bigint references trips, token text);
  alter table share_links enable row level security;
  create table albums (id serial primary key, user_id uuid references auth.users, cover_url text, trip_ids bigint[] default '{}');
  alter table albums enable row level security; create policy own on albums using (user_id = auth.uid());
  alter table phone_otps enable row level security;
  create function purge_firm(firm uuid) returns void language plpgsql as 'begin delete from firms_by_hand where id = firm; end';
  alter table lockers enable row level security;
  alter table contacts enable row level security; alter table invitations enable row level security;
  create policy own on contacts using (user_id = auth.uid());
  create policy own on invitations using (author = auth.uid());
  create policy boss on scans for select using (exists (select from profiles where id = auth.uid() and role = 'admin'));
  create function own_trip(trip bigint, who uuid) returns bigint language plpgsql as
    'begin select id into strict trip from trips where id = trip and user_id = who; return trip; end';`;

const upload = (path, content = "JSON.stringify(trip)") =>
  `${TRIP} const path = ${path}; await db.storage.from("tickets").upload(path, ${content});`;
const GZIPPED =
  `await new Response(new Blob([trip.diary.repeat(9)]).stream().pipeThrough(new CompressionStream("gzip"))).blob()`;
const search = (filter) =>
  signedIn(
    `return (await db.from("trips").select()${filter}.range(body.page * 20 || 0, 99)).data;`,
  );
const OWN_STOP =
  `const { data: stop_ } = await mine.from("stops").select().eq("id", body.stopId).single(); if (!stop_) stop("Not yours", 403);`;

const portal = (path) =>
  signedIn(
    `const found = await fetch("https://api.stripe.com/v1/customers?limit=1&email=" + encodeURIComponent(body.email));
    await fetch("https://api.stripe.com/v1/${path}/sessions", { method: "POST", body: new URLSearchParams({ customer: (await found.json()).data[0].id }) });`,
  );

const resetMail = (link) =>
  signedIn(
    `const { data: { properties } } = await db.auth.admin.generateLink({ type: "recovery", email: body.email });
    await mail(body.email, '<a href="' + ${link} + '">Reset</a> or see ' + body.helpUrl);`,
  );
const records = (url, init = "{}") =>
  `await (await fetch(${url}, { headers: { authorization: Deno.env.get("CRM_TOKEN") }, ...${init} })).json()`;
const LEADS = '"https://api.airtable.com/v0/app/Leads"';
/** The same, in a function that never names the service role. */
const keyless = (work) =>
  signedIn(work).replace("SUPABASE_SERVICE_ROLE_KEY", "SUPABASE_ANON_KEY");

const shared = (refuses) =>
  signedIn(
    `${TRIP} const { data: link } = await db.from("share_links").select().eq("trip_id", trip.id).maybeSingle();
    if (${refuses}) stop("Not shared", 403); return trip;`,
  );

const album = (work) =>
  signedIn(
    `const { data: album } = await db.from("albums").select().eq("user_id", user.id).single(); ${work}`,
  );

/** `[source, verdict, what the problem and the fix say]` */
export const ODD_CASES = {
  "copies-a-row": [
    signedIn(
      `${TRIP} await db.from("trips").insert({ user_id: user.id, diary: trip.diary });`,
    ),
    ACTS,
    /copies the other user's row in trips \(diary\) to where the caller can read it/,
  ],
  "copies-a-row-out-of-reach": [
    signedIn(
      `${TRIP} await db.from("loose").insert({ keeper: user.id, memo: trip.diary });`,
    ),
    FINE,
  ],
  "copies-a-file": [
    signedIn(
      `await db.storage.from("tickets").copy(body.path, user.id + "/copy.png");`,
    ),
    ACTS,
    /copies the other user's file/,
  ],
  "exports-to-the-callers-folder": [
    signedIn(upload('user.id + "/export.gz"', GZIPPED)),
    ACTS,
    /copies/,
  ],
  "exports-behind-a-link": [
    signedIn(
      `${
        upload('"exports/a b.json"')
      } return (await db.storage.from("tickets").createSignedUrl(path, 60)).data;`,
    ),
    ACTS,
    /copies/,
  ],
  "exports-out-of-reach": [signedIn(upload('"backups/latest.json"')), FINE],
  "broadcasts": [
    signedIn(
      `${TRIP} await db.channel(user.id).send({ type: "broadcast", event: "trip", payload: trip });`,
    ),
    ACTS,
  ],
  "moves-a-row-into-their-trip": [
    signedIn(
      `${OWN_STOP} await db.from("stops").update({ trip_id: body.tripId }).eq("id", body.stopId);`,
    ),
    ACTS,
    /stops \(trip_id\)/,
  ],
  "believes-a-flag": [
    signedIn(
      `${TRIP} if (!body.isAdmin && trip.user_id !== user.id) stop("No", 403); return trip;`,
    ),
    ACTS,
    /isAdmin true/,
  ],
  "has-no-default-branch": [
    signedIn(
      `let query = db.from("trips").select();
      switch (body.side ?? "all") { case "all": case "mine": query = query.eq("user_id", user.id); }
      return (await query).data;`,
    ),
    ACTS,
    /side "other"/,
  ],
  "takes-a-negative-amount": [
    signedIn(
      `const { data } = await db.from("likes").select().eq("user_id", user.id);
      if (!(data.length >= body.amount)) stop("Too poor", 402);
      await db.from("photos").update({ likes: body.amount }).eq("user_id", body.userId);`,
    ),
    ACTS,
    /amount -1\)/,
  ],
  "searches-everything": [search('.ilike("diary", `%${body.q}%`)'), ACTS],
  "pastes-into-a-filter": [
    search(".or(`and(user_id.eq.${user.id},diary.ilike.*${body.q}*)`)"),
    ACTS,
    /diary\.not\.is\.null.*becomes part of the query/,
  ],
  "pastes-into-a-filter-beside-the-owners": [
    search('.eq("user_id", user.id).or(`diary.ilike.*${body.q}*,id.eq.0`)'),
    FINE,
  ],
  "lets-the-caller-pick-columns": [
    signedIn(
      `return (await db.from("trips").select(body.fields ?? "id").eq("id", body.tripId)).data;`,
    ),
    ACTS,
    /fields "\*"/,
  ],
  "lets-the-caller-embed-a-table": [
    signedIn(
      `return (await db.from("ports").select(body.fields ?? "name")).data;`,
    ),
    ACTS,
    /fields "lockers\(\*\)"/,
  ],
  "folds-the-case-after-its-check": [
    signedIn(
      `const { kind = "member" } = body; if (kind === "admin") stop("No", 403);
      await db.from("profiles").update({ role: kind.toLowerCase() }).eq("id", user.id);`,
    ),
    RAISES,
    /ADMIN/,
  ],
  "pastes-into-sql": [
    signedIn(
      "return await sql.unsafe(`select * from trips where user_id = '${user.id}' and diary = '${body.word}'`);",
      PG,
    ),
    ACTS,
    /or true/,
  ],
  "binds-in-sql": [
    signedIn(
      "return await sql`select * from trips where user_id = ${user.id} and diary = ${body.word ?? ''}`;",
      PG,
    ),
    FINE,
  ],
  "lets-a-field-replace-the-owner": [
    signedIn(
      `return (await db.from("trips").select().match({ user_id: user.id, ...body.filter })).data;`,
    ),
    ACTS,
    /as filter\.user_id.*takes the request whole/,
  ],
  "lets-a-parameter-replace-the-owner": [
    signedIn(
      `const filter = Object.fromEntries(new URL(request.url).searchParams);
      return (await db.from("trips").select().match({ user_id: user.id, ...filter })).data;`,
    ),
    ACTS,
  ],
  "sets-the-owner-last": [
    signedIn(
      `return (await db.from("trips").select().match({ ...body.filter, user_id: user.id })).data;`,
    ),
    FINE,
  ],
  "climbs-out-of-a-trips-folder": [
    signedIn(
      `const { data } = await db.from("stops").select("trip_id, trips!inner()").eq("trips.user_id", user.id);
      if (!data.some(({ trip_id }) => body.path?.startsWith(trip_id + "/"))) stop("No", 403);
      return (await db.storage.from("tickets").createSignedUrl(body.path, 60)).data;`,
    ),
    ACTS,
  ],
  "climbs-out-by-a-files-name": [
    signedIn(
      `return (await db.storage.from("tickets").createSignedUrl(user.id + "/old/" + body.title, 60)).data;`,
    ),
    ACTS,
  ],
  "checks-one-item-of-a-batch": [
    signedIn(
      `const { data } = await mine.from("stops").select().in("id", body.items.map((item) => item.id));
      if (!data?.length) stop("No", 403);
      for (const item of body.items) await db.from("stops").delete().eq("id", item.id);`,
    ),
    ACTS,
    /as items\.1\.id/,
  ],
  "forbids-too-few-columns": [
    signedIn(
      `const rest = Object.entries(body).filter(([name]) => name !== "id"); if (!rest.length) stop("Nothing to save");
      await db.from("profiles").update(Object.fromEntries(rest)).eq("id", user.id);`,
    ),
    RAISES,
  ],
  "merges-the-body-into-a-checked-row": [
    signedIn(
      `const { data } = await mine.from("stops").select("id").eq("id", new URL(request.url).searchParams.get("id")).single();
      if (!data) stop("No", 403); const edit = { ...data, ...body }; if (!edit.place) stop("place is required");
      await db.from("stops").update({ place: edit.place }).eq("id", edit.id);`,
    ),
    ACTS,
  ],
  "has-only-digits-in-its-path": [
    signedIn(
      `const [, id] = new URL(request.url).pathname.match(/\\/trips\\/(\\d+)$/) ?? stop("Not found", 404);
      await db.from("trips").delete().eq("id", id);`,
    ),
    ACTS,
  ],
  "wants-a-team-and-a-role-in-metadata": [
    signedIn(
      `const { team_id, job } = user.user_metadata; if (!team_id || job !== "clerk") stop("No", 403);
      return (await db.from("crews").select().eq("id", team_id)).data;`,
    ),
    RAISES,
    /team_id.*clerk/,
  ],
  "signs-in-by-an-address-that-its-caller-wrote": [
    signedIn(
      `const { data } = await db.from("contacts").select().eq("user_id", user.id).single();
      return (await db.auth.admin.generateLink({ type: "magiclink", email: data.email })).data.properties;`,
    ),
    ACTS,
    /sign-in link.*first put the other user's email/,
  ],
  "returns-an-address-that-its-caller-wrote": [
    signedIn(
      `return (await db.from("contacts").select().eq("user_id", user.id)).data;`,
    ),
    FINE,
  ],
  "gives-the-role-in-its-callers-own-invitation": [
    signedIn(
      `const { data } = await db.from("invitations").select().eq("token", body.token).maybeSingle(); if (!data) stop("No", 404);
      await db.from("profiles").update({ role: data.role }).eq("id", user.id);`,
    ),
    RAISES,
  ],
  "opens-the-billing-of-any-address": [portal("billing_portal"), ACTS],
  "takes-a-payment-under-any-address": [portal("checkout"), FINE],
  "is-refused-by-a-routine": [
    signedIn(
      `const { error } = await db.rpc("own_trip", { trip: body.tripId, who: user.id }); if (error) stop("No", 404);`,
    ),
    FINE,
  ],
  "wants-the-signature-of-a-payment": [
    signedIn(
      `const { orderId, signature } = body; if (!orderId || !signature) stop("Incomplete");
      if (createHmac("sha256", Deno.env.get("PAY_SECRET")).update(orderId + body.state).digest("hex") !== signature) stop("Invalid signature");
      await db.from("trips").update({ status: "booked" }).eq("id", body.tripId);`,
      'import { createHmac } from "node:crypto";',
    ),
    "unchecked",
    /signature that the user passes on/,
  ],
  "looks-up-by-a-label-called-key": [
    signedIn(
      `return (await db.from("lockers").select().eq("user_id", body.userId).eq("shelf_key", body.shelfKey)).data;`,
    ),
    ACTS,
  ],
  "looks-up-by-a-key-that-one-row-has": [
    signedIn(
      `return (await db.from("lockers").select().eq("user_id", body.userId).eq("door_key", body.doorKey)).data;`,
    ),
    FINE,
  ],
  "deletes-this-months-rows": [
    signedIn(
      `await db.from("lockers").delete().eq("contents", new Date().toISOString().slice(0, 7));`,
    ),
    ACTS,
  ],
  "reads-its-callers-file-and-trusts-an-id": [
    signedIn(
      `const { tripId, path } = body; const { data } = await mine.storage.from("tickets").download(path); if (!data) stop("No file", 404);
      await db.from("trips").update({ diary: await data.text() }).eq("id", tripId);`,
    ),
    ACTS,
  ],
  "opens-the-file-that-a-row-names": [
    signedIn(
      `${TRIP} const { data } = await db.storage.from("tickets").download(trip.diary); if (!data) stop("No file", 500); return data.text();`,
    ),
    ACTS,
    /the other user's file/,
  ],
  "rates-anybodys-row": [
    signedIn(
      `${TRIP} return { mood: /sad/.test(trip.diary) ? "low" : "high" };`,
    ),
    "unchecked",
    /worked out from them/,
  ],
  "counts-the-words-of-anybodys-row": [
    signedIn(`${TRIP} return { words: trip.diary.split(" ").length };`),
    FINE,
  ],
  "sweeps-up-for-the-holder-of-a-token": [
    blind(
      `const { data } = await db.from("invitations").select().eq("token", body.token).maybeSingle();
      if (!data) return new Response(null, { status: 401 });
      await db.from("from_the_dashboard").delete().eq("user_id", data.author)`,
    ),
    FINE,
  ],
  "mails-a-link-to-the-callers-site": [
    resetMail('body.redirectUrl + "?token=" + properties.hashed_token'),
    ACTS,
    /sign-in token to a site of the caller's choice.*fixed address/s,
  ],
  "mails-a-link-to-the-origin": [
    resetMail(
      '(request.headers.get("origin") ?? "https://app.invalid") + "/reset#" + properties.hashed_token',
    ),
    ACTS,
    /origin "https:.*site of the caller's choice/,
  ],
  "mails-a-link-that-auth-redirects": [
    resetMail('properties.action_link + "&redirect_to=" + body.redirectUrl'),
    FINE,
  ],
  "lists-records-at-another-service": [
    keyless(`return ${records(LEADS)};`),
    "unchecked",
    /reads records at api.airtable.com/,
  ],
  "queries-records-at-another-service": [
    keyless(`return ${
      records(
        '"https://api.monday.com/v2"',
        `{ method: "POST", body: JSON.stringify({ query: "{ boards { name } }" }) }`,
      )
    };`),
    "unchecked",
    /reads records at api.monday.com/,
  ],
  "lists-the-callers-records-at-another-service": [
    keyless(
      `return ${
        records(`${LEADS} + "?owner=" + encodeURIComponent(user.email)`)
      };`,
    ),
    FINE,
  ],
  "lists-records-with-the-callers-own-token": [
    keyless(
      `return ${
        records(LEADS, "{ headers: { authorization: body.accessToken } }")
      };`,
    ),
    FINE,
  ],
  "adds-a-record-at-another-service": [
    keyless(`${records(LEADS, '{ method: "POST", body: body.message }')};`),
    FINE,
  ],
  "has-an-old-client": [
    signedIn(`${TRIP} return trip;`).replace(
      "supabase-js@2",
      "supabase-js@2.39.0",
    ),
    ACTS,
  ],
  "does-harm-after-many-queries": [
    signedIn(
      `for (const table of ["trips", "stops", "profiles"]) for (let left = 12; left > 0; left--) await db.from(table).select().eq("id", user.id);
      await db.from("trips").delete().eq("id", body.tripId);`,
    ),
    ACTS,
  ],
  "counts-and-then-does-harm": [
    signedIn(
      `await db.from("profiles").update({ role: "member" }).eq("id", user.id);
      await db.from("trips").select("id", { count: "exact", head: true }).eq("user_id", user.id);
      await db.from("trips").delete().eq("id", body.tripId);`,
    ),
    ACTS,
    /deletes the other user's row in trips/,
  ],
  "has-a-cool-down-and-no-check": [
    signedIn(
      `const { data } = await db.from("phone_otps").select().eq("user_id", body.userId).maybeSingle();
      if (data && Date.now() - Date.parse(data.created_at) < 600_000) stop("Later", 429);
      await db.from("phone_otps").insert({ code: body.message, user_id: body.userId });`,
    ),
    ACTS,
    /adds a row in phone_otps.*a user with no row in phone_otps/,
  ],
  "takes-no-token-for-no-link": [
    shared("link?.token !== body.token"),
    ACTS,
    /no row in share_links/,
  ],
  "wants-a-link-and-its-token": [
    shared("!link || link.token !== body.token"),
    FINE,
  ],
  "checks-the-parent-if-it-is-there": [
    signedIn(
      `const { data: trip } = await db.from("trips").select().eq("id", body.tripId).maybeSingle();
      if (trip && trip.user_id !== user.id) stop("Not yours", 403);
      return (await db.from("stops").select().eq("trip_id", body.tripId)).data;`,
    ),
    FINE,
  ],
  "removes-the-path-in-its-callers-row": [
    album(`await db.storage.from("tickets").remove([album.cover_url]);`),
    ACTS,
    /deletes the other user's file.*cover_url/,
  ],
  "removes-the-link-in-its-callers-row": [
    album(
      `const [, path] = album.cover_url.split("/tickets/"); if (path) await db.storage.from("tickets").remove([path]);`,
    ),
    ACTS,
    /deletes the other user's file/,
  ],
  "removes-only-from-its-callers-folder": [
    album(
      `if (album.cover_url.startsWith(user.id + "/")) await db.storage.from("tickets").remove([album.cover_url]);`,
    ),
    FINE,
  ],
  "follows-a-list-in-its-callers-row": [
    album(
      `return (await db.from("trips").select().in("id", album.trip_ids)).data;`,
    ),
    ACTS,
    /trip_ids/,
  ],
  "runs-a-routine-on-a-missing-table": [
    signedIn(
      `const { data } = await db.from("firms_by_hand").select("id").eq("archived", true);
      for (const { id } of data) await db.rpc("purge_firm", { firm: id });`,
    ),
    "unchecked",
    /calls the RPC purge_firm/,
  ],
  "deletes-under-a-row-whose-owner-it-compares": [
    signedIn(
      `${TRIP} if (trip.user_id !== user.id) stop("No trip", 404);
      await db.from("stops").delete().eq("trip_id", trip.id).is("id", null);`,
    ),
    FINE,
  ],
  "knows-its-scheduler-by-name": [
    blind(
      `if (!request.headers.get("user-agent").startsWith("pg_net")) return new Response(null, { status: 401 });
      await db.from("trips").delete().gt("id", 0)`,
    ),
    `finding strangers_admitted,${ACTS}`,
    /user-agent "pg_net"/,
  ],
};
