import assert from "node:assert/strict";

import { both, entry as api, expect, scenario } from "../support/project.ts";

const issuer = {
  issuer: "https://tenant.example/",
  jwksUrl: "https://tenant.example/jwks",
  audience: "app",
};
const firebase = {
  ...issuer,
  issuer: "https://securetoken.google.com/my-project",
};
const user = (options, allow = "user") => ({ allow, user: options });
const client = (options) => ({ allow: "user", client: options });
const build = (policy) => api.guard(policy, () => new Response());

// deno-fmt-ignore
const senseless = {
  "no policy": [undefined, /policy must be an object/],
  "no rule": [{}, /allow/],
  "an empty list": [{ allow: [] }, /allow/],
  "an unknown rule": [{ allow: ["user", "public"] }, /allow/],
  "a named user": [{ allow: "user:admin" }, /allow/],
  "an empty name": [{ allow: "secret:" }, /allow/],
  "a * inside a name": [{ allow: "secret:*cron" }, /allow/],
  "an unknown option": [{ allow: "user", ratelimit: {} }, /ratelimit is not an option/],
  "auth in place of allow": [{ auth: "user" }, /rename it to allow/],
  "auth beside allow": [{ allow: "user", auth: undefined }, /rename it to allow/],
  "an empty admin name": [{ allow: "user", admin: "" }, /admin/],
  "a flag as text": [{ allow: "user", webSocket: "false" }, /webSocket/],
  "no origins": [{ allow: "user", cors: { origins: [] } }, /origins/],
  "an origin with a path": [{ allow: "user", cors: { origins: ["https://app.example/"] } }, /origins/],
  "a wildcard origin": [{ allow: "user", cors: { origins: ["*"] } }, /origins/],
  "an unknown user option": [user({ mfa: true }), /mfa is not an option/],
  "an unknown level": [user({ aal: "aal3" }), /aal/],
  "service_role as a user's role": [user({ roles: ["service_role"] }), /roles/],
  "anon as a user's role": [user({ roles: ["anon"] }), /roles/],
  "aal2 beside publishable": [user({ aal: "aal2" }, ["user", "publishable:mobile"]), /drop the token/],
  "anonymous: false beside anyone": [user({ anonymous: false }, "anyone"), /drop the token/],
  "checkSession with issuers": [user({ checkSession: true, issuers: [issuer] }), /third-party sessions/],
  "an issuer with no audience": [user({ issuers: [{ ...issuer, audience: undefined }] }), /audience/],
  "Firebase with audience: false": [user({ issuers: [{ ...firebase, audience: false }] }), /Firebase/],
  "keys over plain HTTP": [user({ issuers: [{ ...issuer, jwksUrl: "http://localhost.example/" }] }), /https/],
  "an issuer twice": [user({ issuers: [issuer, issuer] }), /twice/],
  "credentials from any origin": [{ allow: "user", cors: { credentials: true } }, /needs cors.origins/],
  "origins from an unset variable": [{ allow: "user", cors: { origins: undefined, exposeHeaders: ["etag"] } }, /origins/],
  "empty CORS options": [{ allow: "user", cors: {} }, /origins/],
  "a wildcard scheme": [{ allow: "user", cors: { origins: ["*://app.example"] } }, /origins/],
  "a header name with a line end": [{ allow: "user", cors: { exposeHeaders: ["a\nb"] } }, /exposeHeaders/],
  "a claim in user_metadata": [user({ claims: { "user_metadata.role": "admin" } }), /users can edit/],
  "claims beside publishable": [user({ claims: { plan: "pro" } }, ["user", "publishable"]), /drop the token/],
  "a claim from an unset variable": [user({ claims: { org: undefined } }), /claims/],
  "claims as a nested object": [user({ claims: { app_metadata: { role: "admin" } } }), /claims/],
  "no claims": [user({ claims: {} }), /claims/],
  "withoutKey with no user rule": [user({ withoutKey: true }, "publishable"), /"user" rule/],
  "a placeholder for jwtSecret": [user({ jwtSecret: "undefined" }), /jwtSecret/],
  "an empty audience": [user({ audience: [] }), /audience/],
  "client.auth": [client({ auth: {} }), /auth is not an option/],
  "client.accessToken": [client({ accessToken: () => "" }), /accessToken is not an option/],
  "a client's Authorization": [client({ global: { headers: { AUTHORIZATION: "x" } } }), /who is calling/],
  "a client's apikey": [client({ global: { headers: { ApiKey: "x" } } }), /who is calling/],
  "a client's Headers object": [client({ global: { headers: new Headers({ apikey: "x" }) } }), /plain object/],
  "Realtime's own token": [client({ realtime: { accessToken: () => "" } }), /who is calling/],
  "Realtime's own key": [client({ realtime: { params: { apikey: "x" } } }), /who is calling/],
  "fewer than no proxies": [{ allow: "user", rateLimit: { requests: 1, perSeconds: 1, proxies: -1 } }, /proxies/],
  "a limit of none": [{ allow: "user", rateLimit: { requests: 0, perSeconds: 1 } }, /requests/],
  "a limit with no window": [{ allow: "user", rateLimit: { requests: 1 } }, /perSeconds/],
};
for (const [name, [policy, message]] of Object.entries(senseless)) {
  Deno.test(`set-up throws on ${name}`, () =>
    assert.throws(() => build(policy), message));
}

Deno.test("set-up throws with no handler", () =>
  assert.throws(() => api.guard({ allow: "user" }), /handler/));

Deno.test("set-up takes sensible neighbours of those", () => {
  for (
    const policy of [
      user({ aal: "aal2", anonymous: false }, ["user", "secret"]),
      user({ issuers: [firebase, { ...issuer, audience: false }] }),
      {
        allow: "secret:*",
        admin: undefined,
        cors: { origins: ["capacitor://localhost"] },
      },
    ]
  ) assert.doesNotThrow(() => build(policy));
});

Deno.test("the module exports two values", () => {
  assert.deepEqual(Object.keys(api), ["errorResponse", "guard"]);
});

scenario("changing the policy after set-up admits nobody new", async (p) => {
  const allow = ["secret"];
  const call = p.serve({ allow });
  allow.push("anyone");
  await expect(call({ apikey: p.pub }), "403 key_not_allowed");
  await expect(call(), "401 missing_api_key");
});

scenario(
  "nor does changing the user options before the first token",
  async (p) => {
    const user = { audience: ["cli"] };
    const call = p.serve({ allow: "user", user });
    user.audience.push("authenticated");
    await expect(call(both(p.pub, p.user)), "401 invalid_token");
  },
);
