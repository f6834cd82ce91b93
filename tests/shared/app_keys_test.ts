import assert from "node:assert/strict";
import { inspect } from "node:util";
import * as fc from "npm:fast-check@5.0.1";
import * as jose from "npm:jose@6.3.1";
import {
  appKey,
  createAppKey,
  listAppKeys,
  revokeAppKey,
  rotateAppKey,
} from "../../shared/app_keys.ts";
import { generateKey } from "../../shared/app_keys/format.ts";
import { createVerifier } from "../../shared/app_keys/verifier.ts";
import { mcp } from "../../shared/mcp.ts";
import { webhook } from "../../shared/webhooks.ts";
import { newKey } from "../../tools/lib/keys.ts";
import { newSigningKey } from "../../tools/local/gateway/keys.ts";
import {
  alone,
  assertNoLeak,
  both,
  CHROME,
  entry,
  expect,
  from,
  fullScenario,
  offline,
  outcome,
  scenario,
  UPGRADE,
  USER_ID,
} from "../support/project.ts";
import { never, pause } from "../support/time.ts";
import { chunks, upload } from "../support/uploads.ts";

const CHECK = "keygate_check_app_key";
const keyed = (key) => ({ "x-api-key": key });
const madeUp = () => generateKey("app").key;
const times = (count, run) =>
  Promise.all(Array.from({ length: count }, (_, index) => run(index)));
const privateJwk = async ({ jwk, privateKey }) => ({
  ...jwk,
  ...await jose.exportJWK(privateKey),
});

/** Scripts the look-up, and gives the project's functions a signing key. */
async function withAppKeys(p) {
  const rows = new Map();
  p.rpcs[CHECK] = ({ digest }, { role }) =>
    role === "service_role" && (rows.get(digest) ?? { state: "unknown" });
  const jwk = await privateJwk(p.keys.signing[0]);
  const issue = (fields = {}) => {
    const { key, digest } = generateKey("app");
    const row = {
      state: "live",
      id: crypto.randomUUID(),
      name: "CI",
      owner: USER_ID,
      scopes: ["read"],
      secondsLeft: null,
      claims: { email: "owner@example.com" },
      ...fields,
    };
    rows.set(digest, row);
    return { key, row };
  };
  return {
    ...issue(),
    jwk,
    issue,
    queries: () => p.calls(CHECK).length,
    sent: () => p.calls("probe").at(-1).headers.get("authorization").slice(7),
    serve: (policy = [appKey()], env = {}, handler?) =>
      p.serve(
        policy,
        { KEYGATE_SIGNING_KEY: JSON.stringify(jwk), ...env },
        handler,
      ),
  };
}

const withKeys = (name, run, register = scenario) =>
  register(name, async (p, advance) => run(p, await withAppKeys(p), advance));

withKeys(
  "an app key is admitted in either header, alone or beside a publishable key",
  async (p, { key, row, serve }) => {
    const call = serve(["user", appKey({ scopes: ["read"] })]);
    const { id, name, owner, scopes } = row;
    for (
      const [headers, keyName] of [
        [keyed(key)],
        [alone(key)],
        [{ authorization: `bearer ${key}` }],
        [{ ...keyed(key), ...alone(key) }],
        [{ ...keyed(key), "user-agent": CHROME }],
        [both(p.mobile, key), "mobile"],
        [{ ...keyed(key), ...both(p.pub, p.pub) }, "default"],
        [{ ...keyed(key), ...both(p.anon, p.anon) }, "anon"],
        [
          { ...keyed(key), ...both(p.pub, await p.token({ sub: "other" })) },
          "default",
        ],
      ]
    ) {
      const { caller, database } = await (await call(headers)).json();
      assert.deepEqual({ ...caller, key: caller.key?.name }, {
        role: "authenticated",
        key: keyName,
        user: null,
        appKey: { id, name, owner, scopes },
      });
      assert.deepEqual(database, { role: "authenticated", sub: USER_ID });
    }
  },
);

withKeys(
  "each wrong way of calling has its refusal, and none falls back to another rule",
  async (p, { key, issue, serve }) => {
    const rule = appKey({ scopes: ["read"] });
    const [only, open] = [[rule], ["anyone", "user", rule]].map((allow) =>
      serve(allow)
    );
    const asUser = both(p.pub, p.user);
    // deno-fmt-ignore
    const finals = [
    [keyed(madeUp()), "401 invalid_api_key"],
    [alone(madeUp()), "401 invalid_api_key"],
    [alone(key.slice(0, -1)), "401 invalid_api_key"],
    [{ ...asUser, ...keyed("junk") }, "401 invalid_api_key"],
    [keyed(p.secret), "401 invalid_api_key"],
    [keyed(key.repeat(500)), "401 invalid_api_key"],
    [both(newKey("publishable"), key), "401 invalid_api_key"],
    [both(key, key), "401 invalid_api_key"],
    [{ ...asUser, ...keyed(issue({ state: "revoked" }).key) }, "401 revoked_api_key"],
    [{ ...asUser, ...keyed(issue({ scopes: ["*", "Read", "rea"] }).key) }, "403 missing_scope"],
    [{ ...keyed(key), ...alone(issue().key) }, "401 conflicting_keys"],
    [both(p.secret, key), "401 conflicting_keys"],
    [{ ...keyed(key), ...alone(p.service) }, "401 conflicting_keys"],
    [{ ...both(p.secret, key), "user-agent": CHROME }, "401 secret_key_in_browser"],
  ];
    for (const [index, [headers, expected]] of finals.entries()) {
      for (const call of [only, open]) {
        await expect(call(headers), expected, `row ${index}`);
      }
    }
    for (
      const [headers, byItself, byTheOthers] of [
        [{}, "401 missing_api_key", "anon"],
        [keyed(""), "401 missing_api_key", "anon"],
        [alone("junk"), "401 invalid_api_key", "anon"],
        [both(p.pub, p.pub), "401 missing_api_key", "anon"],
        [asUser, "401 missing_api_key", "authenticated"],
        [{ apikey: p.secret }, "401 missing_api_key", "service_role"],
        [alone(p.service), "401 missing_api_key", "service_role"],
      ]
    ) {
      await expect(only(headers), byItself);
      await expect(open(headers), byTheOthers);
    }
    assert.match((await (await only()).json()).hint, /x-api-key/);
  },
);

withKeys("every listed scope is needed", async (_, { issue, serve }) => {
  const scopes = ["read", "write"];
  const call = serve([appKey({ scopes })]);
  scopes.pop();
  await expect(call(keyed(issue().key)), "403 missing_scope");
  const { key } = issue({ scopes: ["write", "more", "read"] });
  await expect(call(keyed(key)), "authenticated");
});

withKeys(
  "the project's own keys keep their meaning beside the rule",
  async (p, { key, serve }) => {
    const lookalike = madeUp();
    const env = {
      SUPABASE_PUBLISHABLE_KEY: lookalike,
      KEYGATE_LEGACY_KEYS: "off",
    };
    const call = serve(["publishable", appKey()], env, offline);
    await expect(call(both(lookalike, lookalike)), "anon");
    await expect(call(both(p.anon, key)), "401 legacy_key_disabled");
  },
);

withKeys(
  "an app key is refused in a WebSocket's URL",
  async (_, { key, serve }) => {
    const call = serve({ allow: appKey(), webSocket: true });
    const path = `/probe?access_token=${key}`;
    await expect(call(UPGRADE, { path }), "401 secret_key_in_url");
  },
);

withKeys(
  "the minted token is the owner's, lasts a minute, and is no user's token",
  async (p, { key, row, serve, sent }, advance) => {
    const call = serve();
    await call(keyed(key));
    const token = sent();
    const { iat, exp, ...claims } = jose.decodeJwt(token);
    assert.equal(exp - iat, 60);
    assert.deepEqual(claims, {
      iss: "keygate",
      sub: USER_ID,
      aud: "authenticated",
      role: "authenticated",
      aal: "aal1",
      email: "owner@example.com",
      app_key: { id: row.id, scopes: ["read"] },
    });
    for (const allow of ["user", ["user", appKey()], [mcp()]]) {
      await expect(p.serve(allow)(both(p.pub, token)), "401 invalid_token");
    }
    await expect(p.serve("user")(both(p.pub, key)), "401 invalid_token");
    await expect(
      p.serve("user")({ apikey: p.pub, ...keyed(key) }),
      "401 user_required",
    );
    advance(120);
    await expect(call(keyed(key)), "authenticated");
  },
);

withKeys(
  "a signing key is read however it was pasted",
  async (p, { key, jwk, serve, sent }) => {
    const json = JSON.stringify(jwk);
    const rsa = await newSigningKey("RS256");
    p.keys.signing.push(rsa);
    const secret = { kty: "oct", k: jose.base64url.encode(p.keys.jwtSecret) };
    for (
      const [text, alg = "ES256"] of [
        [`\uFEFF '${json}'\r\n`],
        [JSON.stringify(json)],
        [json.replaceAll('"', '\\"')],
        [JSON.stringify([jwk], null, 2)],
        [JSON.stringify({ keys: [rsa.jwk, jwk] })],
        [JSON.stringify({
          ...jwk,
          use: "sig",
          key_ops: ["sign", "verify"],
          ext: true,
        })],
        [JSON.stringify({ ...jwk, alg: undefined })],
        [JSON.stringify(await privateJwk(rsa)), "RS256"],
        [JSON.stringify(secret), "HS256"],
        ["", "HS256"],
      ]
    ) {
      const env = {
        KEYGATE_SIGNING_KEY: text,
        KEYGATE_JWT_SECRET: p.keys.jwtSecret,
      };
      await expect(serve(undefined, env)(keyed(key)), "authenticated");
      assert.equal(jose.decodeProtectedHeader(sent()).alg, alg);
    }
  },
);

withKeys(
  "with no usable signing key, only the use of supabase fails",
  async (p, { key, jwk, serve }) => {
    const json = JSON.stringify(jwk);
    for (
      const text of [
        "",
        json.slice(0, -2),
        jwk.d,
        "null",
        JSON.stringify(p.keys.signing[0].jwk),
        JSON.stringify([jwk, jwk]),
        JSON.stringify({ ...jwk, d: "!" }),
        JSON.stringify({ ...jwk, alg: "none" }),
        JSON.stringify({ ...jwk, alg: "HS256" }),
      ]
    ) {
      // A broken key is not quietly passed over for the secret.
      const env = {
        KEYGATE_SIGNING_KEY: text,
        KEYGATE_JWT_SECRET: text && p.keys.jwtSecret,
      };
      await expect(serve(undefined, env)(keyed(key)), "500 misconfigured");
      assert.match(p.events.at(-1).message, /KEYGATE_SIGNING_KEY/);
      await expect(serve(undefined, env, offline)(keyed(key)), "authenticated");
    }
    assert.equal(p.calls("probe").length, 0);
    assertNoLeak(JSON.stringify(p.events), [jwk.d]);
  },
);

withKeys(
  "no log has the app key, the signing key or the minted token",
  async (p, { key, jwk, serve, sent }) => {
    let shown = "";
    const call = serve(undefined, {}, async (_, context) => {
      await context.supabase.rpc("probe");
      shown = inspect(context, { depth: 6 }) +
        inspect(context.supabase, { depth: 6 });
      throw new Error(`${key} ${jwk.d} ${sent()}`);
    });
    for (const headers of [keyed(key), alone(key)]) {
      await expect(call(headers), "500 internal_error");
      assertNoLeak(JSON.stringify(p.events) + shown, [key, jwk.d, sent()]);
    }
    assertNoLeak(
      JSON.stringify(p.calls(CHECK).map(({ headers }) => [...headers])),
      [key],
    );
  },
);

withKeys(
  "functions.invoke presents the app key as it came",
  async (p, { key, serve }) => {
    p.faults.other = () => Response.json({});
    const call = serve(undefined, {}, async (_, { supabase }) => {
      await supabase.functions.invoke("other");
      return new Response();
    });
    for (const headers of [keyed(key), alone(key)]) {
      await call(headers);
      const got = p.calls("other").at(-1).headers;
      for (const name of ["x-api-key", "authorization"]) {
        assert.equal(got.get(name), headers[name] ?? null);
      }
    }
  },
  fullScenario,
);

withKeys(
  "a burst costs one query, and a revocation counts within 10 s",
  async (_, { key, row, serve, queries }, advance) => {
    const call = serve(undefined, {}, offline);
    await times(200, () => expect(call(keyed(key)), "authenticated"));
    await expect(call(keyed(key)), "authenticated");
    assert.equal(queries(), 1);
    row.state = "revoked";
    advance(10);
    await times(2, () => expect(call(keyed(key)), "401 revoked_api_key"));
    await expect(call(keyed(key)), "401 revoked_api_key");
    assert.equal(queries(), 2);
    row.state = "live";
    advance(10);
    await expect(call(keyed(key)), "authenticated");
  },
);

withKeys(
  "a verdict is not remembered past the key's end, nor longer for a slow answer",
  async (p, { issue, serve }, advance) => {
    const call = serve(undefined, {}, offline);
    const ending = issue({ secondsLeft: 2 });
    await expect(call(keyed(ending.key)), "authenticated");
    ending.row.state = "revoked";
    advance(2);
    await expect(call(keyed(ending.key)), "401 revoked_api_key");

    const slow = issue();
    p.faults[CHECK] = () => (advance(4), Response.json(slow.row));
    await expect(call(keyed(slow.key)), "authenticated");
    slow.row.state = "revoked";
    advance(6);
    await expect(call(keyed(slow.key)), "401 revoked_api_key");
  },
);

withKeys(
  "a handler cannot alter the key for a later request",
  async (_, { key, serve }) => {
    const call = serve(undefined, {}, (request, context) => {
      assert.throws(() => context.caller.appKey.scopes.push("admin"));
      assert.throws(() => context.caller.appKey.owner = "other");
      return offline(request, context);
    });
    await expect(call(keyed(key)), "authenticated");
  },
);

withKeys(
  "an outage is a 503 that is not remembered, and admits nobody",
  async (p, { key, serve }, advance) => {
    const call = serve(undefined, {}, offline);
    await expect(call(keyed(key)), "authenticated");
    for (
      const [fault, expected = "503 upstream_unavailable"] of [
        [() => new Response("", { status: 502 })],
        [() => Response.json(null)],
        [() => Response.json({ state: "other" })],
        [
          () => Response.json({ code: "PGRST202" }, { status: 404 }),
          "500 misconfigured",
        ],
      ]
    ) {
      advance(10);
      p.faults[CHECK] = fault;
      await expect(call(keyed(key)), expected);
      delete p.faults[CHECK];
      await expect(call(keyed(key)), "authenticated");
    }
  },
);

withKeys(
  "a silent database is asked by one round of a burst, and all of it gets a 503",
  async (p, { serve, queries }) => {
    p.faults[CHECK] = never;
    const call = serve(undefined, {}, offline);
    await times(
      200,
      () =>
        expect(
          call({ ...keyed(madeUp()), ...from("203.0.113.1") }),
          "503 upstream_unavailable",
        ),
    );
    assert.ok(queries() <= 60, `${queries()} queries`);
  },
);

withKeys(
  "made-up keys are metered by address, and cost real ones nothing",
  async (_, { key, issue, serve, queries }, advance) => {
    const call = serve(undefined, {}, offline);
    const as = (key, address = "203.0.113.1") =>
      call({ ...keyed(key), ...from(address) });
    await times(100, () => expect(as(issue().key), "authenticated"));
    await expect(as(key), "authenticated");
    const repeated = madeUp();
    for (let tries = 0; tries < 40; tries++) {
      await expect(as(repeated), "401 invalid_api_key");
    }

    const before = queries();
    const outcomes = await times(300, () => outcome(as(madeUp())));
    assert.ok(queries() - before <= 34, `${queries() - before} queries`);
    assert.deepEqual(
      new Set(outcomes),
      new Set(["401 invalid_api_key", "429 rate_limited"]),
    );
    assert.ok((await as(madeUp())).headers.get("retry-after") > 0);
    advance(10);
    await expect(as(key), "authenticated");
    await expect(as(issue().key, "203.0.113.2"), "authenticated");
    advance(60);
    await expect(as(madeUp()), "401 invalid_api_key");
  },
);

withKeys(
  "the rate limit counts by key, and admin and CORS work",
  async (p, { key, issue, serve }) => {
    p.rpcs.keygate_rate_limit = () => 0;
    const call = serve(
      {
        allow: appKey(),
        admin: true,
        rateLimit: { requests: 1, perSeconds: 60 },
      },
      {},
      async (_, { admin }) => Response.json((await admin.rpc("probe")).data),
    );
    const first = await call({ ...keyed(key), ...from("203.0.113.1") });
    assert.deepEqual(await first.json(), { role: "service_role" });
    await expect(
      call({ ...alone(key), ...from("203.0.113.2") }),
      "429 rate_limited",
    );
    assert.ok(
      (await call({ ...keyed(issue().key), ...from("203.0.113.1") })).ok,
    );
    const { headers } = await call();
    assert.equal(headers.get("access-control-allow-origin"), "*");
    assert.equal(headers.get("www-authenticate"), "Bearer");
  },
);

withKeys(
  "Auth is shown the owner's token to read the account, and for nothing else",
  async (p, { key, serve }) => {
    const seen = [];
    const fetch = (url, { method, headers }) => {
      if (headers.get("authorization") !== `Bearer ${p.pub}`) {
        seen.push(`${method} ${new URL(url).pathname}`);
      }
      calls++;
      return Promise.resolve(Response.json({ id: USER_ID }));
    };
    let calls = 0;
    const policy = { allow: appKey(), client: { global: { fetch } } };
    const response = await serve(policy, {}, async (_, { supabase }) => {
      const { auth, functions } = supabase;
      const factorId = crypto.randomUUID();
      await auth.updateUser({ password: "changed" });
      await auth.linkIdentity({ provider: "github" });
      await auth.unlinkIdentity({ identity_id: "a" });
      await auth.mfa.enroll({ factorType: "phone", phone: "1" });
      await auth.mfa.challenge({ factorId });
      await auth.mfa.unenroll({ factorId });
      await auth.reauthenticate();
      await auth.signOut();
      await auth.resetPasswordForEmail("owner@example.com");
      await functions.invoke("a/../../../auth/v1/user", { method: "PUT" });
      await supabase.from("../../auth/v1/factors").insert({});
      return Response.json((await auth.getUser()).data.user.id);
    })(keyed(key));
    assert.equal(await response.json(), USER_ID);
    assert.deepEqual(seen, ["GET /auth/v1/user"]);
    assert.ok(calls >= 7, `only ${calls} calls were made`);
  },
  fullScenario,
);

withKeys("a refused key's upload is read to its end", async (_, { serve }) => {
  const { init, seen } = upload(chunks(8));
  await expect(serve()(keyed(madeUp()), init), "401 invalid_api_key");
  assert.ok(seen.ended);
});

scenario("a flood of made-up keys evicts no real one", async (p) => {
  const { row } = await withAppKeys(p);
  let queries = 0;
  const verify = createVerifier({
    call: () =>
      Promise.resolve({ data: queries++ ? { state: "unknown" } : row }),
  });
  const nowhere = () => undefined;
  await verify("real", nowhere);
  await times(20_000, (index) => verify(`made up ${index}`, nowhere));
  assert.equal((await verify("real", nowhere)).appKey?.id, row.id);
});

scenario(
  "real keys behind one address wait their turn for as long as Postgres answers",
  async (p, advance) => {
    const { row } = await withAppKeys(p);
    const verify = createVerifier({
      async call() {
        await pause(1);
        advance(0.05);
        return { data: row };
      },
    });
    const verdicts = await times(
      300,
      (index) => verify(`key ${index}`, () => "203.0.113.1"),
    );
    assert.ok(verdicts.every(({ appKey }) => appKey));
  },
);

const check = (...args) =>
  fc.assert(fc.asyncProperty(...args), { seed: 20261220, numRuns: 300 });

withKeys(
  "no edit of an app key is admitted, or costs a query",
  async (_, { key, serve, queries }) => {
    const call = serve(undefined, {}, offline);
    await check(
      fc.nat(key.length),
      fc.constantFrom(0, 1, 2, 999),
      fc.constantFrom("", ..."0aAfz_-.="),
      fc.constantFrom(keyed, alone),
      async (at, cut, text, send) => {
        const edited = key.slice(0, at) + text + key.slice(at + cut);
        fc.pre(edited !== key);
        assert.match(await outcome(call(send(edited))), /^401 /);
      },
    );
    assert.equal(queries(), 0);
  },
);

withKeys(
  "no order of rules changes a verdict",
  async (p, { key, issue, serve }) => {
    const rules = [
      "user",
      "secret",
      "anyone",
      webhook("github", "a secret"),
      appKey({ scopes: ["read"] }),
    ];
    const keys = [key, madeUp(), issue({ scopes: [] }).key, "junk"];
    await check(
      fc.shuffledSubarray(rules, { minLength: 2 }),
      fc.record({
        "apikey": fc.constantFrom(p.pub, p.secret, key),
        "x-api-key": fc.constantFrom(...keys),
        "authorization": fc.constantFrom(
          ...[...keys, p.user, p.pub].map((text) => `Bearer ${text}`),
        ),
      }, { requiredKeys: [] }),
      async (allow, headers) => {
        const verdict = (allow) =>
          outcome(serve(allow, {}, offline)({ ...headers }));
        assert.equal(await verdict(allow), await verdict(allow.toReversed()));
      },
    );
  },
);

Deno.test("a senseless rule throws at set-up", () => {
  for (
    const options of [
      null,
      "read",
      ["read"],
      { scope: ["a"] },
      { scopes: "a" },
      { scopes: [""] },
      { scopes: [undefined] },
    ]
  ) {
    assert.throws(() => appKey(options), /Keygate/);
  }
  for (
    const other of [
      appKey({ scopes: ["a"] }),
      webhook("revenuecat", "a secret"),
    ]
  ) {
    assert.throws(
      () => entry.guard({ allow: [appKey(), other] }, offline),
      /two rules/,
    );
  }
});

scenario(
  "bad options are refused before Postgres is asked, which never sees a key",
  async (p) => {
    let admin;
    const policy = {
      allow: "secret",
      admin: true,
      client: { db: { schema: "api" } },
    };
    await p.serve(
      policy,
      {},
      (_, context) => (admin = context.admin, new Response()),
    )({ apikey: p.secret });
    const stored = [];
    p.rpcs.keygate_create_app_key = (args) => (stored.push(args), { id: "1" });
    const good = { owner: USER_ID, name: "CI" };
    // deno-fmt-ignore
    const bad = {
    prefix: ["sb", "sb_", "SB_secret", "sb_publishable_", "", "_", "1a", "a b", "a.b", "é", "a\n", "a".repeat(33)],
    name: [undefined, "", " ", "a\0", "\ud800", "a".repeat(201), 1],
    scopes: ["read", [""], [1], Array(101).fill("a")],
    expiresAt: ["", "soon", "1", "2031-02-30", new Date(NaN), 1e12],
    owner: [undefined, null, ""],
    expires_at: ["2031-01-01"],
  };
    for (const [option, values] of Object.entries(bad)) {
      for (const value of values) {
        await assert.rejects(
          createAppKey(admin, { ...good, [option]: value }),
          new RegExp(option),
          `${option}: ${value}`,
        );
      }
    }
    const named = { owner: USER_ID, id: USER_ID };
    for (const overlapSeconds of [-1, 0.5, NaN, "60", 1e10]) {
      await assert.rejects(
        rotateAppKey(admin, { ...named, overlapSeconds }),
        /overlapSeconds/,
      );
    }
    await assert.rejects(listAppKeys(admin, {}), /owner/);
    await assert.rejects(revokeAppKey(admin, { id: USER_ID }), /owner/);
    await assert.rejects(createAppKey(undefined, good), /admin: true/);
    await assert.rejects(createAppKey(admin, { ...good, owner: "auth0|42" }), {
      code: "owner_not_found",
    });
    assert.deepEqual(await listAppKeys(admin, { owner: "' or 1=1" }), []);
    assert.equal(
      await revokeAppKey(admin, { ...named, id: "' or 1=1" }),
      false,
    );
    assert.deepEqual(stored, []);

    for (
      const [prefix, head] of [[undefined, "app"], ["sbx", "sbx"], [
        "Acme_live_",
        "Acme_live",
      ]]
    ) {
      const { key } = await createAppKey(admin, { ...good, prefix });
      assert.match(key, new RegExp(`^${head}_[\\da-f]{48}$`));
      assertNoLeak(JSON.stringify(stored), [key.slice(-48)]);
    }
    assert.equal(
      p.calls("keygate_create_app_key")[0].headers.get("content-profile"),
      "public",
    );
    p.faults.keygate_revoke_app_key = () =>
      Response.json({ code: "PGRST202" }, { status: 404 });
    await assert.rejects(revokeAppKey(admin, named), /migration/);
  },
);
