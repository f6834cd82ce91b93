// Faults that show in no answer, or only to a request that no app would send.
import { ACTS, FINE, PG, signedIn, TRIP } from "./two_users_cases.ts";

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
    /amount -1000/,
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
};
