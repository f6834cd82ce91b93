import assert from "node:assert/strict";
import { decodeJwt } from "npm:jose@6.3.1";
import { newKey } from "../../tools/lib/keys.ts";
import {
  ANY_KEY,
  both,
  expect,
  fullScenario,
  offline,
  scenario,
  USER_ID,
} from "../support/project.ts";
import { now } from "../support/time.ts";

const viaAdmin = async (_, { admin }) =>
  Response.json((await admin.rpc("probe")).data);
const sent = (p) => p.calls("probe").at(-1).headers;

scenario(
  "supabase sends the caller's key and token, and no other header of theirs",
  async (p) => {
    const extra = {
      cookie: "a=b",
      prefer: "tx=rollback",
      "x-forwarded-for": "192.0.2.1",
    };
    await expect(
      p.serve("user")({ ...both(p.mobile, p.user), ...extra }),
      "authenticated",
    );
    assert.deepEqual([sent(p).get("apikey"), sent(p).get("authorization")], [
      p.mobile,
      `Bearer ${p.user}`,
    ]);
    for (const name of Object.keys(extra)) {
      assert.equal(sent(p).get(name), null);
    }
  },
);

scenario(
  "a request keeps its clients, and shares them with no other",
  async (p) => {
    const clients = [];
    const call = p.serve({ allow: "secret", admin: true }, {}, (_, context) => {
      clients.push(
        context.supabase,
        context.admin,
        context.supabase,
        { ...context }.admin,
      );
      return new Response();
    });
    await call({ apikey: p.secret });
    await call({ apikey: p.secret });
    assert.deepEqual([clients.length, new Set(clients).size], [8, 4]);
  },
);

fullScenario(
  "Auth and Realtime see the user too, even beside a secret key",
  async (p) => {
    const call = p.serve("secret", {}, async (_, { supabase }) => {
      return Response.json([
        (await supabase.auth.getUser()).data.user.id,
        await supabase.realtime.accessToken(),
      ]);
    });
    assert.deepEqual(await (await call(both(p.secret, p.user))).json(), [
      USER_ID,
      p.user,
    ]);
  },
);

scenario("admin exists only when asked for", async (p) => {
  const call = p.serve(
    "secret",
    {},
    (_, context) => Response.json(Object.keys(context)),
  );
  assert.deepEqual(await (await call({ apikey: p.secret })).json(), [
    "caller",
    "supabase",
  ]);
});

fullScenario(
  "admin carries no user's token, even after a sign-in through it",
  async (p) => {
    p.faults.token = () =>
      Response.json({
        access_token: p.user,
        refresh_token: "r",
        expires_in: 3600,
        user: { id: USER_ID },
      });
    const call = p.serve(
      { allow: "user", admin: true },
      {},
      async (request, context) => {
        const { data } = await context.admin.auth.signInWithPassword({
          email: "a@example.com",
          password: "b",
        });
        assert.equal(data.session.access_token, p.user);
        return viaAdmin(request, context);
      },
    );
    assert.deepEqual(await (await call(both(p.pub, p.user))).json(), {
      role: "service_role",
    });
  },
);

scenario("admin picks its key in order", async (p) => {
  const picked = async (admin, apikey, env = {}) => {
    const response = await p.serve({ allow: ANY_KEY, admin }, env, viaAdmin)({
      apikey,
    });
    return response.ok ? sent(p).get("apikey") : (await response.json()).code;
  };
  const noDefault = {
    SUPABASE_SECRET_KEYS: JSON.stringify({ zebra: p.secret, cron: p.cron }),
  };
  const legacyOnly = { SUPABASE_SECRET_KEYS: "" };
  assert.equal(await picked(true, p.cron), p.cron);
  assert.equal(await picked(true, p.pub), p.secret);
  assert.equal(await picked(true, p.pub, noDefault), p.cron);
  assert.equal(await picked(true, p.pub, legacyOnly), p.service);
  assert.equal(
    await picked(true, p.pub, { ...legacyOnly, KEYGATE_LEGACY_KEYS: "off" }),
    "misconfigured",
  );
  assert.equal(
    await picked("service_role", p.pub, { KEYGATE_LEGACY_KEYS: "off" }),
    "misconfigured",
  );
  assert.equal(await picked("cron", p.secret), p.cron);
  assert.equal(await picked("billing", p.secret), "misconfigured");

  const lingering = { SUPABASE_SECRET_KEYS: JSON.stringify(p.keys.secret) };
  delete p.keys.secret.default;
  assert.equal(await picked(true, p.pub, lingering), p.cron);
  const named = p.serve(
    { allow: ANY_KEY, admin: "default" },
    lingering,
    viaAdmin,
  );
  assert.equal(
    await (await named({ apikey: p.pub })).json(),
    null,
    "another key stood in for the named one",
  );
  await expect(named({ apikey: p.pub }), "500 misconfigured");
});

scenario(
  "a request with no key borrows a publishable one, never a secret one",
  async (p) => {
    await expect(
      p.serve("anyone")({ authorization: "Bearer the-webhook-s-own" }),
      "anon",
    );
    assert.equal(sent(p).get("authorization"), `Bearer ${p.pub}`);

    const secretsOnly = {
      SUPABASE_PUBLISHABLE_KEYS: "",
      SUPABASE_ANON_KEY: "",
    };
    await expect(p.serve("anyone", secretsOnly)(), "500 misconfigured");
    await expect(
      p.serve(
        "anyone",
        secretsOnly,
        (request, context) => offline(request, { ...context }),
      )(),
      "anon",
    );
  },
);

scenario(
  "KEYGATE_JWT_SECRET translates the keys that the gateway lacks",
  async (p, advance) => {
    const [publishable, secret] = [newKey("publishable"), newKey("secret")];
    const env = {
      KEYGATE_PUBLISHABLE_KEYS: publishable,
      KEYGATE_SECRET_KEYS: secret,
      KEYGATE_JWT_SECRET: p.keys.jwtSecret,
    };
    const call = p.serve(ANY_KEY, env);
    for (
      const [apikey, role] of [[publishable, "anon"], [secret, "service_role"]]
    ) {
      await expect(call({ apikey }), role);
      assert.equal(sent(p).get("apikey"), p.anon);
      assert.ok(
        decodeJwt(sent(p).get("authorization").slice(7)).exp <= now() + 300,
      );
    }
    await expect(call(both(secret, await p.hsToken())), "authenticated");
    assert.equal(p.calls("user")[0].headers.get("apikey"), p.anon);
    assert.equal(p.calls("settings").length, 0, "a translated key was checked");

    await expect(call({ apikey: p.secret }), "service_role");
    assert.equal(
      sent(p).get("apikey"),
      p.secret,
      "a key that the gateway knows was translated",
    );

    const slow = p.serve("secret", env, async (_, { supabase }) => {
      await supabase.rpc("probe");
      advance(400);
      return Response.json((await supabase.rpc("probe")).data);
    });
    assert.deepEqual(await (await slow({ apikey: secret })).json(), {
      role: "service_role",
    });

    await expect(
      p.serve(ANY_KEY, { ...env, SUPABASE_ANON_KEY: "" })({ apikey: secret }),
      "500 misconfigured",
    );
  },
);

scenario("KEYGATE_JWT_SECRET verifies nothing", async (p) => {
  const secret = crypto.randomUUID();
  await expect(
    p.serve("user", { KEYGATE_JWT_SECRET: secret })(
      both(p.pub, await p.token({}, secret)),
    ),
    "401 invalid_token",
  );
});
