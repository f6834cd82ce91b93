// The example functions that delete an account, or that ask another service.
import assert from "node:assert/strict";
import { createClient } from "npm:@supabase/supabase-js@2.120.1";
import { decodeJwt } from "npm:jose@6.3.1";
import {
  newSigningKey,
  sign,
  userClaims,
} from "../../tools/local/gateway/keys.ts";
import { signUp } from "../../tools/local/users.ts";
import { PROVIDED, startProviders } from "../support/providers.ts";
import { onStack } from "../support/stack.ts";

const REFUSED = "401 invalid_signature";
const UNPROVEN = "403 proof_required";
const stranger = await newSigningKey("RS256");
const down = () => new Response("Down", { status: 503 });
const providers = await startProviders();
/** Answers in the stack's place. */
let intercept = (_request) => undefined;

/** The functions run in this process, so none of their calls can leave it. */
function redirectCalls() {
  const { fetch: real } = globalThis;
  globalThis.fetch = async (input, init) => {
    const request = new Request(input, init);
    const url = request.url.replace(PROVIDED, providers.url);
    assert.equal(new URL(url).hostname, "127.0.0.1");
    return intercept(request) ?? await real(new Request(url, request));
  };
  return { [Symbol.dispose]: () => void (globalThis.fetch = real) };
}

async function post(url, slug, headers, body) {
  const response = await fetch(`${url}/functions/v1/${slug}`, {
    method: "POST",
    headers: await headers,
    body,
  });
  const text = await response.text();
  return `${response.status} ${text && JSON.parse(text).code || ""}`.trim();
}

/** A new user with a note and two files, and a way to count what is left of them. */
async function newOwner({ stack, url, sql, signedOut: [key] }) {
  const user = await signUp(stack);
  const supabase = createClient(url, key, { accessToken: () => user.token });
  await supabase.from("notes").insert({ body: "Mine" }).throwOnError();
  for (const bucket of ["avatars", "papers"]) {
    const { error } = await supabase.storage.from(bucket).upload(
      `any/${crypto.randomUUID()}/a b.txt`,
      "Mine",
    );
    assert.ifError(error);
  }
  const left = async () =>
    (await sql(`select array[
      (select count(*) from auth.users where id = '${user.id}'),
      (select count(*) from notes where owner_id = '${user.id}'),
      (select count(*) from storage.objects where owner_id = '${user.id}')
    ]::int[] as counts`))[0].counts;
  const tokenWith = (claims) =>
    sign({ ...decodeJwt(user.token), ...claims }, stack.keys.signing[0]);
  return { ...user, who: [key, user.token], left, tokenWith };
}
const [WHOLE, GONE] = [[1, 1, 2], [0, 0, 0]];

const DELETING = {
  async "deleting an account takes its rows and all of its files, and nobody else's"(
    context,
  ) {
    const { call, sql } = context;
    await sql(
      "insert into storage.buckets (id, name) values ('avatars', 'avatars'), ('papers', 'papers')",
    );
    await sql(
      "create policy uploads on storage.objects to authenticated using (true)",
    );
    const [owner, other] = [await newOwner(context), await newOwner(context)];
    await sql(
      `insert into storage.objects (bucket_id, name, owner_id) select 'papers', n::text, '${owner.id}' from generate_series(1, 520) n`,
    );
    assert.equal(
      (await call("POST feedback", owner.who, { message: "Bye" })).outcome,
      "201",
    );

    const body = { id: other.id, user_id: other.id };
    assert.equal(
      (await call(`POST delete-account?id=${other.id}`, owner.who, body))
        .outcome,
      "204",
    );
    assert.deepEqual([await owner.left(), await other.left()], [GONE, WHOLE]);
    assert.deepEqual(await sql("select user_id from feedback"), [{
      user_id: null,
    }]);
    assert.equal(
      (await call("DELETE delete-account", owner.who)).outcome,
      "401 session_ended",
    );
  },

  async "only the user's own live session deletes it"(context) {
    const { call, request, signedOut, server } = context;
    const owner = await newOwner(context);
    const [key] = signedOut;
    const appKey =
      (await call("POST app-keys", owner.who, { name: "Script", scopes: [] }))
        .body.key;
    for (
      const [route, who, expected] of [
        ["GET", owner.who, "405 method_not_allowed"],
        ["POST", signedOut, "401 user_required"],
        ["POST", server, "401 user_required"],
        ["POST", [key, appKey], "401 invalid_token"],
        [
          "POST",
          [key, await owner.tokenWith({ client_id: "another-app" })],
          "403 user_not_allowed",
        ],
        ["POST", [
          key,
          await owner.tokenWith({
            amr: [{ method: "oauth_provider/authorization_code" }],
          }),
        ], "403 user_not_allowed"],
      ]
    ) {
      assert.equal(
        (await call(`${route} delete-account`, who)).outcome,
        expected,
      );
    }
    for (const name of ["rehearse_account_deletion", "files_of_account"]) {
      assert.equal(
        (await request(`POST /rest/v1/rpc/${name}`, owner.who, {
          account: owner.id,
        })).outcome,
        "403 42501",
      );
    }
    assert.equal(
      (await request("POST /auth/v1/logout", owner.who)).status,
      204,
    );
    assert.equal(
      (await call("POST delete-account", owner.who)).outcome,
      "401 session_ended",
    );
    assert.deepEqual(await owner.left(), WHOLE);
  },

  async "an account with a second factor needs it"(context) {
    const owner = await newOwner(context);
    // The local Auth has no second factors.
    intercept = ({ url }) =>
      url.endsWith(`/${owner.id}/factors`)
        ? Response.json([{ status: "verified" }])
        : undefined;
    assert.equal(
      (await context.call("POST delete-account", owner.who)).outcome,
      "403 mfa_required",
    );
    assert.deepEqual(await owner.left(), WHOLE);
    const who = [owner.who[0], await owner.tokenWith({ aal: "aal2" })];
    assert.equal(
      (await context.call("POST delete-account", who)).outcome,
      "204",
    );
  },

  async "a foreign key that holds the account back costs it no file"(context) {
    const { call, sql } = context;
    const owner = await newOwner(context);
    for (
      const clause of [
        "",
        "on delete restrict",
        "deferrable initially deferred",
        "on delete set null",
      ]
    ) {
      await sql(
        `create table invoices (payer uuid not null references auth.users ${clause})`,
      );
      await sql(`insert into invoices values ('${owner.id}')`);
      assert.equal(
        (await call("POST delete-account", owner.who)).outcome,
        "409 account_in_use",
        clause,
      );
      assert.deepEqual(await owner.left(), WHOLE);
      await sql("drop table invoices");
    }
    // As in an older project.
    await sql(`update storage.objects set owner = owner_id::uuid`);
    await sql(
      "alter table storage.objects add foreign key (owner) references auth.users",
    );
    assert.equal((await call("POST delete-account", owner.who)).outcome, "204");
    assert.deepEqual(await owner.left(), GONE);
  },

  async "the account stays until Storage has removed its files"(context) {
    const owner = await newOwner(context);
    for (const answer of [down, () => Response.json([])]) {
      intercept = ({ url }) =>
        url.includes("/storage/v1/") ? answer() : undefined;
      assert.equal(
        (await context.call("POST delete-account", owner.who)).outcome,
        "500 internal_error",
      );
      assert.deepEqual(await owner.left(), WHOLE);
    }
    intercept = () => undefined;
    assert.equal(
      (await context.call("POST delete-account", owner.who)).outcome,
      "204",
    );
  },
};

/** Each as another user, which keeps the rate limit out of it. */
async function join(
  { url, keys, signedOut: [apikey] },
  proof,
  body = '{"email":"a@example.com"}',
) {
  const authorization = `Bearer ${await sign(userClaims(), keys.signing[0])}`;
  return post(url, "waitlist", { apikey, authorization, ...await proof }, body);
}

const ASKING = {
  async "with no variable set, the waitlist, Pub/Sub and PayPal admit nobody"(
    context,
  ) {
    const { url } = context;
    assert.equal(
      await join(context, providers.appCheck()),
      "500 internal_error",
    );
    assert.equal(
      await post(
        url,
        "pubsub-push",
        providers.pubsub({ email: undefined }),
        "{}",
      ),
      "500 internal_error",
    );
    assert.equal(
      await post(
        url,
        "paypal-webhook",
        providers.paypal("{}", undefined),
        "{}",
      ),
      "500 internal_error",
    );
    await context.stack.restartFunctions(providers.variables);
  },

  async "a provider's outage is no verdict"(context) {
    const { url } = context;
    for (
      const path of [
        "/v1/jwks",
        "/turnstile/v0/siteverify",
        "/oauth2/v3/certs",
        "/v1/notifications/verify-webhook-signature",
      ]
    ) {
      providers.faults[path] = down;
    }
    assert.equal(
      await join(context, providers.appCheck()),
      "503 upstream_unavailable",
    );
    assert.equal(
      await join(context, providers.turnstile()),
      "503 upstream_unavailable",
    );
    assert.equal(
      await post(url, "pubsub-push", providers.pubsub(), "{}"),
      "500 internal_error",
    );
    assert.equal(
      await post(url, "paypal-webhook", providers.paypal("{}"), "{}"),
      "500 internal_error",
    );
    for (const path in providers.faults) delete providers.faults[path];
  },

  async "the waitlist takes this project's App Check token, or a new Turnstile token"(
    context,
  ) {
    const { sql, request, signedOut } = context;
    for (
      const proof of [
        {},
        { "x-firebase-appcheck": "junk" },
        { "x-turnstile-token": "junk" },
        providers.appCheck({
          iss: "https://firebaseappcheck.googleapis.com/9",
        }),
        providers.appCheck({ aud: ["projects/9"] }),
        providers.appCheck({ exp: 1 }),
        providers.appCheck({ exp: undefined }),
        providers.appCheck({}, stranger),
        providers.appCheck({}, crypto.randomUUID()),
        providers.turnstile("login"),
      ]
    ) {
      assert.equal(
        await join(context, proof),
        UNPROVEN,
        JSON.stringify(await proof),
      );
    }
    assert.equal(
      (await request("POST /rest/v1/waitlist", signedOut, {
        email: "a@example.com",
      })).status,
      401,
    );
    assert.deepEqual(await sql("select from waitlist"), []);

    const once = providers.turnstile();
    for (
      const body of ["", "null", '{"email":"a"}', '{"email":"a\\u0000@b"}']
    ) {
      assert.match(await join(context, once, body), /^400/);
    }
    assert.equal(
      await join(context, once, " ".repeat(1e5)),
      "413 body_too_large",
    );
    assert.deepEqual([await join(context, once), await join(context, once)], [
      "201",
      UNPROVEN,
    ]);
    assert.equal(await join(context, providers.appCheck()), "201");
    assert.deepEqual(await sql("select email from waitlist"), [{
      email: "a@example.com",
    }]);
  },

  async "Pub/Sub needs Google's token for this audience and this account"(
    { url, sql, a },
  ) {
    const body = JSON.stringify({
      message: { messageId: "m-1", data: btoa("Hi") },
    });
    for (
      const headers of [
        {},
        { authorization: `Bearer ${a.token}` },
        providers.pubsub({ email: "other@app.iam.example" }),
        providers.pubsub({ email_verified: false }),
        providers.pubsub({ aud: "https://other.example" }),
        providers.pubsub({ iss: "https://other.example" }),
        providers.pubsub({ exp: 1 }),
        providers.pubsub({}, stranger),
      ]
    ) assert.equal(await post(url, "pubsub-push", headers, body), REFUSED);
    for (
      const [sent, expected] of [[body, "200"], [body, "200"], [
        "",
        "400 invalid_event",
      ]]
    ) {
      assert.equal(
        await post(url, "pubsub-push", providers.pubsub(), sent),
        expected,
      );
    }
    assert.deepEqual(
      await sql("select id from deliveries where sender = 'pubsub'"),
      [{ id: "m-1" }],
    );
  },

  async "PayPal vouches for the event as it came, and for this webhook alone"(
    { url, sql },
  ) {
    const event = '{ "id": "WH-1",  "amount": 1.10, "name": "Zoë" }';
    const signed = providers.paypal(event);
    const theirs = providers.paypal(event, "THEIRS");
    for (
      const [headers, body, expected] of [
        [{}, event, REFUSED],
        [signed, event.replace("1.10", "9.10"), REFUSED],
        [signed, "", REFUSED],
        [{ ...signed, "paypal-cert-url": "junk" }, event, REFUSED],
        [theirs, event, REFUSED],
        [theirs, `${event},"webhook_id":"THEIRS"`, REFUSED],
        [providers.paypal("{}"), "{}", "400 invalid_event"],
        [signed, event, "200"],
        [signed, event, "200"],
      ]
    ) {
      assert.equal(
        await post(url, "paypal-webhook", headers, body),
        expected,
        body,
      );
    }
    assert.deepEqual(
      await sql("select id from deliveries where sender = 'paypal'"),
      [{ id: "WH-1" }],
    );
    assert.equal(
      providers.calls.filter((path) => path === "/v1/oauth2/token").length,
      1,
    );
  },

  async "a proof counts only if its provider is set up, and set up rightly"(
    context,
  ) {
    await context.stack.restartFunctions({
      FIREBASE_PROJECT_NUMBER: "",
      TURNSTILE_SECRET_KEY: "wrong",
    });
    assert.equal(await join(context, providers.appCheck()), UNPROVEN);
    assert.equal(
      await join(context, providers.turnstile()),
      "500 internal_error",
    );
  },
};

const redirected = (run) => async (context) => {
  using _ = redirectCalls();
  await run(context);
};

onStack(
  "the examples",
  Object.fromEntries(
    Object.entries({ ...DELETING, ...ASKING }).map((
      [name, run],
    ) => [name, redirected(run)]),
  ),
);
