import assert from "node:assert/strict";
import { generateKeyPairSync } from "node:crypto";
import { base64url } from "npm:jose@6.3.1";
import { newSigningKey } from "../../tools/local/gateway/keys.ts";
import {
  both,
  expect,
  offline,
  outcome,
  scenario,
  USER_ID,
} from "../support/project.ts";
import { now, pause } from "../support/time.ts";

const INVALID = "401 invalid_token";
const oct = (secret) => ({ kty: "oct", k: base64url.encode(secret) });
const encode = (value) => base64url.encode(JSON.stringify(value));
const authSays = (error_code, status = 403) => () =>
  Response.json({ error_code }, { status });

/** Each way to verify the project's tokens: the environment, a good signer and a stranger. */
const ways = {
  "SUPABASE_JWKS": async (
    p,
  ) => [{}, p.keys.signing[0], {
    ...await newSigningKey(),
    jwk: p.keys.signing[0].jwk,
  }],
  "the fetched JWKS": async (
    p,
  ) => [{ SUPABASE_JWKS: undefined }, p.keys.signing[0], await newSigningKey()],
  "the oct key": (p) => [
    {
      SUPABASE_JWKS: JSON.stringify({
        keys: [oct(crypto.randomUUID()), oct(p.keys.jwtSecret)],
      }),
    },
    p.keys.jwtSecret,
    crypto.randomUUID(),
  ],
  "user.jwtSecret": (
    p,
  ) => [{}, p.keys.jwtSecret, crypto.randomUUID(), {
    jwtSecret: ` "${p.keys.jwtSecret}"\n`,
  }],
  "Auth": (p) => [{}, p.keys.jwtSecret, crypto.randomUUID()],
};
for (const [way, arrange] of Object.entries(ways)) {
  scenario(`tokens verified by ${way}`, async (p) => {
    const [env, signer, stranger, user] = await arrange(p);
    const call = p.serve({ allow: "publishable", user }, env);
    const check = async (claims, expected, key = signer) =>
      expect(
        call(both(p.pub, await p.token(claims, key))),
        expected,
        `${Object.keys(claims)}`,
      );
    await check({ exp: now() - 40 }, "401 expired_token");
    await check({ exp: undefined }, INVALID);
    await check({ nbf: now() + 60 }, INVALID);
    await check({ iat: now() + 60 }, INVALID);
    await check({ app_key: { id: 1, scopes: [] } }, INVALID);
    await check({ sub: "" }, INVALID);
    await check({ sub: 7 }, INVALID);
    await check({ sub: undefined }, INVALID);
    await check({ aud: "billing" }, INVALID);
    await check({ aud: undefined }, INVALID);
    await check({ role: undefined }, INVALID);
    assert.equal(
      p.calls("user").length,
      0,
      "Auth was asked about claims that fail here",
    );
    await check({}, INVALID, stranger);
    await check({
      iss: "https://anything.example",
      aud: ["authenticated", "more"],
      nbf: now() + 20,
      iat: now() + 20,
    }, "authenticated");
    await check(
      { exp: now() - 10 },
      way === "Auth" ? "401 expired_token" : "authenticated",
    );
    assert.equal(p.calls("user").length, way === "Auth" ? 3 : 0);
  });
}

for (const alg of ["RS256", "RS512", "EdDSA"]) {
  scenario(`${alg} tokens verify`, async (p) => {
    p.keys.signing = [await newSigningKey(alg)];
    await expect(
      p.serve("user")(both(p.pub, await p.token())),
      "authenticated",
    );
  });
}

scenario(
  "ES512 tokens go by Auth's word, if the JWKS lists their kid",
  async (p) => {
    const token = (kid) =>
      `${encode({ alg: "ES512", kid })}.${p.user.split(".")[1]}.c2lnbmF0dXJl`;
    const listed = token(p.keys.signing[0].jwk.kid);
    await expect(p.serve("user")(both(p.pub, listed)), INVALID);
    p.faults.user = () => Response.json({ id: USER_ID });
    for (const env of [{}, { SUPABASE_JWKS: "" }]) {
      const call = p.serve("user", env, offline);
      await expect(call(both(p.pub, listed)), "authenticated");
      for (const kid of [undefined, "made-up"]) {
        await expect(
          call(both(p.pub, token(kid))),
          INVALID,
        );
      }
    }
    assert.equal(p.calls("user").length, 3);
  },
);

scenario("tampered and self-vouching tokens are refused", async (p) => {
  const [header, payload, signature] = p.user.split(".");
  const { jwk } = p.keys.signing[0];
  const jku = `${p.url}/third.json`;
  const ownKey = generateKeyPairSync("ed25519").publicKey.export({
    format: "jwk",
  });
  const call = p.serve("user", {
    SUPABASE_JWKS: JSON.stringify({ keys: [jwk, oct(p.keys.jwtSecret)] }),
  });
  for (
    const token of [
      `${encode({ alg: "none" })}.${payload}.`,
      `${header}.${
        (await p.token({ sub: "somebody-else" })).split(".")[1]
      }.${signature}`,
      `${header}.${payload}.${signature.slice(0, 8)} ${signature.slice(8)}`,
      `${encode({ alg: "EdDSA", jku, jwk: ownKey })}.${payload}.${signature}`,
      await p.token({}, JSON.stringify(jwk)),
    ]
  ) await expect(call(both(p.pub, token)), INVALID);
  assert.equal(p.calls("third.json").length, 0);
});

scenario(
  "an unknown kid fetches the JWKS, at most once in 30 s",
  async (p, advance) => {
    const call = p.serve("user");
    const next = await newSigningKey();
    for (let i = 0; i < 5; i++) {
      await expect(
        call(both(p.pub, await p.token({}, next))),
        INVALID,
      );
    }
    assert.equal(p.calls("jwks.json").length, 1);
    p.keys.signing.unshift(next);
    advance(31);
    await expect(call(both(p.pub, await p.token())), "authenticated");
    assert.equal(p.calls("jwks.json").length, 2);
  },
);

scenario(
  "a fetched signing key that is withdrawn stops counting within 10 minutes",
  async (p, advance) => {
    const call = p.serve("user", { SUPABASE_JWKS: "" }, offline);
    await expect(call(both(p.pub, p.user)), "authenticated");
    p.keys.signing = [await newSigningKey()];
    advance(601);
    await expect(call(both(p.pub, p.user)), INVALID);
  },
);

scenario("Auth's answers map to refusals", async (p) => {
  for (
    const [fault, expected] of [
      [authSays("bad_jwt"), INVALID],
      [authSays("bad_jwt", 400), INVALID],
      [authSays("session_not_found"), "401 session_ended"],
      [authSays("user_not_found"), "401 session_ended"],
      [authSays("user_banned"), "401 session_ended"],
      [authSays(undefined, 401), "401 revoked_api_key"],
      [authSays("something_new"), "503 upstream_unavailable"],
      [
        () => Response.json({ id: "somebody-else" }),
        "503 upstream_unavailable",
      ],
    ]
  ) {
    p.faults.user = fault;
    await expect(p.serve("user")(both(p.mobile, await p.hsToken())), expected);
    assert.equal(p.calls("user").at(-1).headers.get("apikey"), p.mobile);
  }
});

scenario(
  "concurrent requests share one call to Auth, and its verdict lasts 60 s",
  async (p, advance) => {
    const call = p.serve("user");
    const headers = both(p.pub, await p.hsToken());
    await Promise.all(
      Array.from({ length: 20 }, () => expect(call(headers), "authenticated")),
    );
    p.faults.user = authSays("session_not_found");
    advance(50);
    await expect(call(headers), "authenticated");
    assert.equal(p.calls("user").length, 1);
    advance(11);
    await expect(call(headers), "401 session_ended");
    await expect(call(headers), "401 session_ended");
    assert.equal(p.calls("user").length, 2);
  },
);

scenario("a verdict does not outlive the token", async (p, advance) => {
  const call = p.serve("user", {}, offline);
  const headers = both(p.pub, await p.token({ exp: now() + 5 }));
  await expect(call(headers), "authenticated");
  advance(40);
  await expect(call(headers), "401 expired_token");
});

scenario(
  "one caller's revoked key does not spoil the token for another",
  async (p) => {
    const call = p.serve("user");
    const token = await p.hsToken();
    delete p.keys.publishable.mobile;
    await expect(call(both(p.mobile, token)), "401 revoked_api_key");
    const outcomes = await Promise.all(
      [p.mobile, p.pub].map((key) => outcome(call(both(key, token)))),
    );
    assert.deepEqual(outcomes, ["401 revoked_api_key", "authenticated"]);
  },
);

scenario("no handler can alter the caller for a later request", async (p) => {
  const call = p.serve("user", {}, (_, { caller }) => {
    const seen = Response.json(caller);
    Reflect.set(caller.user, "id", "other");
    Reflect.set(caller.user.claims, "role", "service_role");
    Reflect.set(caller.user.claims.app_metadata.groups, 0, "admins");
    Reflect.set(caller.key, "kind", "secret");
    return seen;
  });
  const headers = both(
    p.pub,
    await p.token({ app_metadata: { groups: ["readers"] } }),
  );
  const first = await (await call(headers)).json();
  assert.equal(first.user.id, USER_ID);
  assert.deepEqual(await (await call(headers)).json(), first);
});

scenario(
  "fetched keys outlast an outage of the JWKS by up to an hour",
  async (p, advance) => {
    const call = p.serve("user", { SUPABASE_JWKS: "" }, offline);
    const asUser = async (key?) => call(both(p.pub, await p.token({}, key)));
    await expect(asUser(), "authenticated");
    p.faults["jwks.json"] = () => new Response(null, { status: 502 });
    advance(601);
    await expect(asUser(), "authenticated");
    await expect(asUser(await newSigningKey()), "503 upstream_unavailable");

    const hanging = Promise.withResolvers();
    p.faults["jwks.json"] = () => hanging.promise;
    assert.equal(
      await Promise.race([outcome(asUser()), pause(4000)]),
      "authenticated",
      "it waited for a failing JWKS",
    );
    hanging.resolve(new Response(null, { status: 502 }));
    advance(3000);
    await expect(asUser(), "503 upstream_unavailable");
  },
);
