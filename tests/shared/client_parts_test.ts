// Every part of supabase-js, as each kind of caller, with no await before its first use.
import assert from "node:assert/strict";
import { decodeJwt } from "npm:jose@6.3.1";
import { newKey } from "../../tools/lib/keys.ts";
import {
  alone,
  assertNoLeak,
  both,
  fullScenario as scenario,
  IS_STARTER,
  USER_ID,
} from "../support/project.ts";
import { now } from "../support/time.ts";

const [OWN_PUBLIC, OWN_SECRET] = [newKey("publishable"), newKey("secret")];
const POLICY = { allow: ["user", "anyone"], admin: true };
const selfHosted = (p) => ({
  SUPABASE_SECRET_KEYS: "",
  KEYGATE_PUBLISHABLE_KEYS: OWN_PUBLIC,
  KEYGATE_SECRET_KEYS: OWN_SECRET,
  KEYGATE_JWT_SECRET: p.keys.jwtSecret,
});

/** Headers, the client, its role, what `invoke` presents, and the environment. */
// deno-fmt-ignore
const callers = {
  "a publishable key": (p) => [{ apikey: p.mobile }, "supabase", "anon", [p.mobile, null]],
  "a secret key": (p) => [{ apikey: p.cron }, "supabase", "service_role", [p.cron, null]],
  "a legacy key": (p) => [alone(p.service), "supabase", "service_role", [p.service, p.service]],
  "a user": (p) => [both(p.pub, p.user), "supabase", "authenticated", [p.pub, p.user]],
  "a user beside a secret key": (p) => [both(p.secret, p.user), "supabase", "authenticated", [p.secret, p.user]],
  "a user with no key": (p) => [alone(p.user), "supabase", "authenticated", [p.pub, p.user]],
  "a stranger": (p) => [alone("the-handler-s-own"), "supabase", "anon", [p.pub, null]],
  "a user's admin": (p) => [both(p.pub, p.user), "admin", "service_role", [p.secret, null]],
  "a translated secret key": (p) => [{ apikey: OWN_SECRET }, "supabase", "service_role", [OWN_SECRET, null], selfHosted(p)],
  "a user beside a translated key": (p) => [both(OWN_SECRET, p.user), "supabase", "authenticated", [OWN_SECRET, p.user], selfHosted(p)],
  "a translated admin": (p) => [{ apikey: OWN_PUBLIC }, "admin", "service_role", [OWN_SECRET, null], selfHosted(p)],
};

const credentialsOf = (
  { headers },
) => [headers.get("apikey"), headers.get("authorization")?.slice(7) ?? null];

/** As the gateway has it: a JWT decides, or else the key. */
function roleOf(p, [apikey, token]) {
  assert.ok(
    [p.pub, p.mobile, p.secret, p.cron, p.anon, p.service].includes(apikey),
    "the gateway does not know the key",
  );
  const credential = token ?? apikey;
  if (credential.includes(".")) return decodeJwt(credential).role;
  assert.equal(credential, apikey);
  return credential.startsWith("sb_secret_") ? "service_role" : "anon";
}

function firstJoin(p) {
  const joined = Promise.withResolvers();
  p.faults.websocket = (request) => {
    const apikey = new URL(request.url).searchParams.get("apikey");
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onmessage = ({ data }) => {
      const [join, ref, topic, event, payload] = JSON.parse(data);
      if (event === "phx_join") joined.resolve([apikey, payload.access_token]);
      socket.send(
        JSON.stringify([join, ref, topic, "phx_reply", {
          status: "ok",
          response: {},
        }]),
      );
    };
    return response;
  };
  return joined.promise;
}

/** Runs `use` as the handler, and gives back what it returns or throws. */
async function inHandler(p, headers, use, env = {}) {
  let result;
  await p.serve(
    POLICY,
    env,
    (_, context) => (result = use(context)).then(() => new Response()),
  )(headers);
  return result;
}

for (const [title, arrange] of Object.entries(callers)) {
  scenario(`every part acts as ${title}`, async (p) => {
    const [headers, name, role, presented, env] = arrange(p);
    const run = (use) =>
      inHandler(p, headers, async (context) => await use(context[name]), env);
    const parts = {
      table: (client) => client.from("table").insert({}),
      bucket: (client) => client.storage.listBuckets(),
      user: (client) => client.auth.getUser(),
      users: (client) => client.auth.admin.createUser({}),
      news: (client) => client.channel("room").httpSend("news", {}),
    };
    for (const [path, use] of Object.entries(parts)) {
      p.faults[path] = () => Response.json({}, { status: 202 });
      await run(use);
      assert.equal(roleOf(p, credentialsOf(p.calls(path)[0])), role, path);
    }

    const join = firstJoin(p);
    const printed = await run(async (client) => {
      client.channel("room").subscribe();
      await join;
      // Realtime asks for its token again after a join, and at each heartbeat.
      await client.realtime.setAuth();
      assert.equal(
        client.realtime.accessTokenValue ?? undefined,
        (await join)[1],
      );
      const text = Deno.inspect(client, { depth: 12 });
      await client.removeAllChannels();
      return text;
    });
    assert.equal(roleOf(p, await join), role, "Realtime");
    if (!IS_STARTER) assertNoLeak(printed, (await join).filter(Boolean));

    p.faults.inner = () => Response.json({});
    await run((client) => client.functions.invoke("inner"));
    assert.deepEqual(credentialsOf(p.calls("inner")[0]), presented);
  });
}

scenario(
  "auth has the caller's session, even in its last minute",
  async (p) => {
    const token = await p.token({ exp: now() + 20 });
    const run = (use) =>
      inHandler(p, both(p.secret, token), ({ supabase }) => use(supabase.auth));
    assert.equal(
      (await run((auth) => auth.getClaims())).data.claims.sub,
      USER_ID,
    );
    assert.equal(
      (await run((auth) => auth.getSession())).data.session.user.id,
      USER_ID,
    );
    assert.equal(
      (await run((auth) => auth.updateUser({ data: { a: 1 } }))).data.user.id,
      USER_ID,
    );
    assert.equal((await run((auth) => auth.signOut())).error, null);
    for (const name of ["user", "logout"]) {
      assert.deepEqual(
        p.calls(name).map(credentialsOf),
        [[p.secret, token]],
      );
    }
    assert.deepEqual(p.calls("token"), []);

    p.faults.user = () =>
      Response.json({ id: USER_ID, factors: [{ status: "verified" }] });
    const { data } = await run((auth) =>
      auth.mfa.getAuthenticatorAssuranceLevel()
    );
    assert.deepEqual([data.currentLevel, data.nextLevel], ["aal1", "aal2"]);
  },
);

scenario(
  "admin has no session, and one request's is not the next's",
  async (p) => {
    const sessions = ({ supabase, admin }) =>
      Promise.all(
        [supabase, admin].map(async ({ auth }) =>
          !!(await auth.getSession()).data.session
        ),
      );
    assert.deepEqual(await inHandler(p, both(p.pub, p.user), sessions), [
      true,
      false,
    ]);
    assert.deepEqual(await inHandler(p, { apikey: p.pub }, sessions), [
      false,
      false,
    ]);
  },
);

scenario(
  "an upload is repeated with the next key, unless it is a stream",
  async (p) => {
    p.faults.file = (request) =>
      Response.json({ message: "Invalid API key" }, {
        status: request.headers.get("apikey") === p.secret ? 401 : 200,
      });
    p.faults.settings = () => new Response(null, { status: 502 });
    const upload = (body) =>
      inHandler(
        p,
        { apikey: p.pub },
        ({ admin }) => admin.storage.from("b").upload("file", body),
      );
    assert.equal((await upload(new Blob(["x"]))).error, null);
    assert.equal((await upload(new Blob(["x"]).stream())).error.status, 401);
    assert.deepEqual(
      p.calls("file").map(credentialsOf).map(([key]) => key),
      [p.secret, p.cron, p.secret],
    );
  },
);

scenario(
  "a function that has run is not run again for what it answers",
  async (p) => {
    const headers = {
      "www-authenticate": 'Bearer error_description="JWT issued at future"',
    };
    p.faults.inner = () =>
      Response.json({ code: "PGRST303", message: "JWT issued at future" }, {
        status: 401,
        headers,
      });
    const { error } = await inHandler(
      p,
      { apikey: p.pub },
      ({ admin }) => admin.functions.invoke("inner"),
    );
    assert.deepEqual([error.context.status, p.calls("inner").length], [401, 1]);
  },
);
