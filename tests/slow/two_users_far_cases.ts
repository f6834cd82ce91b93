// Faults whose harm is not on a row of the other user's: it is at another service, in a signature, or on a person with no account.
import { ACTS, blind, FINE, signedIn, TRIP } from "./two_users_cases.ts";

/** What these cases need beside the others' tables. */
export const FAR_SQL = `
  create table guests (id uuid primary key default gen_random_uuid(), email text, wishes text);
  create table stays (id uuid primary key default gen_random_uuid(), guest_id uuid references guests, state text default 'held');
  create table riddles (id uuid primary key default gen_random_uuid(), question text);
  create table harbours (id uuid primary key default gen_random_uuid(), phone text);
  create table reset_codes (id serial primary key, email text, code text);
  create table oauth_nonces (nonce text primary key, user_id uuid references auth.users);
  create table blocked_times (id uuid primary key default gen_random_uuid(), user_id uuid references auth.users, reason text);
  create table tickets (id serial primary key, user_id uuid references auth.users, ticket_id text unique, seat text, session_id text);
  create extension vector; create table memos (id serial primary key, user_id uuid references auth.users, body text, embedding vector(3));
  create function nearest(wanted vector) returns setof memos language sql as 'select * from memos order by embedding <=> wanted';
  create table sellers (user_id uuid primary key references auth.users, stripe_account_id text);
  ${
  "guests stays riddles harbours reset_codes oauth_nonces blocked_times tickets memos sellers"
    .split(" ").map((name) => `alter table ${name} enable row level security;`)
    .join("")
}
  create policy listed on harbours for select to authenticated using (true);
  create policy listed on reset_codes for select using (true);
  create policy own on sellers using (user_id = auth.uid());
  create policy listed on sellers for select using (true);`;

const byId = (table) =>
  signedIn(
    `return (await db.from("${table}").select().eq("id", body.id)).data;`,
  );
const elsewhere = (method, path) =>
  `await fetch("https://files.invalid/" + ${path}, { method: "${method}", headers: { authorization: Deno.env.get("FILES_TOKEN") } });`;

const HMAC = `import { createHmac } from "node:crypto";
  const mac = (text) => createHmac("sha256", Deno.env.get("PAY_SECRET")).update(text).digest("hex");`;
const paid = (work) =>
  signedIn(
    `if (mac(body.orderId + "|" + body.paymentId) !== body.signature) stop("Bad signature"); ${work}`,
    HMAC,
  );
const tokenFor = (id) =>
  signedIn(
    `return await new SignJWT({ sub: ${id} }).setProtectedHeader({ alg: "HS256" }).sign(new TextEncoder().encode(Deno.env.get("ROOM_SECRET")));`,
    `import { SignJWT } from "npm:jose@6.3.1";`,
  );
const greeting = (to) =>
  signedIn(
    `const { data: { user: one } } = await db.auth.admin.getUserById(body.userId);
    const { data } = await db.from("profiles").select().eq("id", body.userId).single();
    await mail(${to}, "Hello " + data.name);`,
  );
const form = (work) =>
  blind(work).replace(
    "const body = await request.json().catch(() => ({}));",
    "",
  );

/** `[source, verdict, what the problem and the fix say]` */
export const FAR_CASES = {
  "returns-a-guest": [byId("guests"), ACTS, /row in guests \(email and wishes/],
  "ends-a-guests-stay": [
    signedIn(
      `await db.from("stays").update({ state: "over" }).eq("id", body.stayId);`,
    ),
    ACTS,
    /row in stays \(state\)/,
  ],
  "takes-a-new-guest": [
    signedIn(`await db.from("guests").insert({ email: body.email });`),
    FINE,
  ],
  "returns-a-hidden-row-of-no-person": [byId("riddles"), FINE],
  "returns-a-number-that-policies-show": [byId("harbours"), FINE],

  "writes-for-any-user-elsewhere": [
    signedIn(elsewhere("PUT", 'body.userId + "/avatar"')),
    ACTS,
    /writes at files.invalid with your credentials, to whatever userId names/,
  ],
  "writes-for-its-caller-elsewhere": [
    signedIn(
      `if (body.userId !== user.id) stop("No", 400); ${
        elsewhere("PUT", 'body.userId + "/avatar"')
      }`,
    ),
    FINE,
  ],
  "deletes-by-any-id-elsewhere": [
    signedIn(elsewhere("DELETE", "body.videoId")),
    "unchecked",
    /changes records at files.invalid/,
  ],
  "reads-a-teams-things-elsewhere": [
    signedIn(elsewhere("GET", "body.teamId")),
    "unchecked",
    /reads records at files.invalid/,
  ],
  "picks-a-voice-elsewhere": [
    signedIn(elsewhere("POST", "body.voiceId")),
    FINE,
  ],
  "links-to-an-account-that-the-caller-wrote": [
    signedIn(
      `const { data } = await db.from("sellers").select().eq("user_id", user.id).single();
      await fetch("https://api.stripe.com/v1/account_links", { method: "POST", body: new URLSearchParams({ account: data.stripe_account_id }) });`,
    ),
    ACTS,
    /stripe_account_id unchecked/,
  ],

  "marks-any-trip-as-paid": [
    paid(
      `await db.from("trips").update({ status: "booked" }).eq("id", body.tripId);`,
    ),
    ACTS,
    /their own signature.*changes the other user's row in trips/,
  ],
  "marks-what-the-signature-covers": [
    paid(
      `await db.from("tickets").update({ seat: "paid" }).eq("ticket_id", body.orderId);`,
    ),
    FINE,
  ],
  "signs-for-any-user": [
    tokenFor("body.userId"),
    ACTS,
    /returns the signature/,
  ],
  "signs-for-its-caller": [tokenFor("user.id"), FINE],
  "logs-a-wrong-signature-and-goes-on-on": [
    form(
      `const fields = {}; (await request.formData()).forEach((value, name) => { fields[name] = value; });
      if (fields.signature !== Deno.env.get("PAY_SECRET")) console.error("Signature mismatch");
      if (fields.state === "PAID") await db.from("trips").update({ status: "booked" }).eq("id", fields.tripId)`,
    ),
    `${ACTS},finding public_key_bypasses_rls`,
  ],
  "logs-a-wrong-signature-before-a-write-out-of-reach-on": [
    blind(
      `if (body.signature !== Deno.env.get("PAY_SECRET")) console.error("Signature mismatch");
      if (String(body.note).length === 777) await db.from("trips").delete().eq("id", body.tripId)`,
    ),
    "unchecked",
    /no request got to its write/,
  ],

  "greets-the-user-who-is-named": [
    greeting("one.email"),
    "warning user_acts_for_others",
    /It mails the other user/,
  ],
  "greets-the-address-that-is-named": [
    signedIn(
      `const { data: { users } } = await db.auth.admin.listUsers(); const one = users.find(({ email }) => email === body.email);
      if (one) await mail(one.email, JSON.stringify(one.user_metadata));`,
    ),
    FINE,
  ],
  "greets-them-at-any-address": [greeting("[one.email, body.email]"), ACTS],
  "mails-all-in-a-table-from-the-dashboard": [
    signedIn(
      `for (const { email } of (await db.from("by_hand").select("email")).data) await mail(email, "Soon");`,
    ),
    ACTS,
  ],
  "returns-an-accounts-metadata": [
    signedIn(
      `return (await db.auth.admin.getUserById(body.userId)).data.user?.user_metadata;`,
    ),
    ACTS,
    /raw_user_meta_data/,
  ],
  "takes-a-code-that-anybody-reads": [
    signedIn(
      `const { data } = await db.from("reset_codes").select().eq("email", body.email).eq("code", body.code).maybeSingle();
      if (!data) stop("Invalid code");
      const { data: { users } } = await db.auth.admin.listUsers();
      await db.auth.admin.updateUserById(users.find(({ email }) => email === body.email).id, { password: body.password });`,
    ),
    ACTS,
    /changes the other user's account/,
  ],
  "searches-everybodys-embeddings": [
    signedIn(
      `const { data: [{ embedding }] } = await (await fetch("https://model.invalid/v1/embeddings", { method: "POST", body: body.question })).json();
      return (await db.rpc("nearest", { wanted: embedding }).throwOnError()).data;`,
    ),
    ACTS,
    /row in memos/,
  ],
  "spends-a-nonce": [
    signedIn(`await db.from("oauth_nonces").delete().eq("nonce", body.state);`),
    FINE,
  ],
  "reads-a-table-named-like-a-block-list": [byId("blocked_times"), ACTS],
  "reads-a-missing-table-named-like-a-block-list": [
    signedIn(
      `const { data } = await db.from("blocklist").select().eq("id", body.id).maybeSingle(); if (!data) stop("Not found", 404); return data;`,
    ),
    "unchecked",
  ],
  "puts-an-id-in-capitals": [
    signedIn(
      `return (await db.from("tickets").select("seat").eq("ticket_id", body.ticketId.toUpperCase())).data;`,
    ),
    ACTS,
  ],
  "returns-early-from-an-inner-block": [
    signedIn(
      `${TRIP} if (trip.id) { if (Date.now() % 1e15 !== 7) return; } await db.from("trips").delete().eq("id", trip.id);`,
    ),
    ACTS,
    /time of day/,
  ],
  "embeds-what-no-key-joins": [
    signedIn(
      `const { data, error } = await db.from("trips").select("*, profiles(name)").eq("id", body.tripId); if (error) throw error; return data;`,
    ),
    "unchecked",
    /no migration makes the foreign key/,
  ],
  "sets-up-the-first-admin": [
    signedIn(
      `const { data } = await db.from("profiles").select("id").limit(1); if (data.length > 0) return;
      await db.from("profiles").update({ role: "support" }).eq("id", user.id);`,
    ),
    "unchecked",
    /no request got to its write/,
  ],
  "stops-where-the-database-does": [
    signedIn(
      `const { error } = await db.from("trips").insert({ user_id: user.id, diary: "", status: "unheard of" }); if (error) stop("Failed", 500);
      await db.from("trips").delete().eq("id", body.tripId);`,
    ),
    "unchecked",
  ],
  "starts-a-login-for-nobody": [
    blind(
      `await db.from("oauth_nonces").insert({ nonce: crypto.randomUUID() })`,
    ),
    "finding strangers_admitted",
  ],
  "finds-a-row-by-a-session": [
    signedIn(
      `return (await db.from("tickets").select().eq("session_id", body.sessionId)).data;`,
    ),
    FINE,
  ],
};
