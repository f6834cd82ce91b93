import assert from "node:assert/strict";
import { both, expect, offline, scenario } from "../support/project.ts";
import { now } from "../support/time.ts";

const OK = "authenticated";
const NOT_ALLOWED = "403 user_not_allowed";
const ADMIN = { claims: { "app_metadata.role": "admin" } };
const INVALID = "401 invalid_token";
const BY_OAUTH = "oauth_provider/authorization_code";
const methods = (...names) => names.map((method) => ({ method, timestamp: 1 }));
/** An OAuth client's token, as Auth reissues it after a second factor. */
const REISSUED = { aal: "aal2", amr: methods("totp", BY_OAUTH) };

// deno-fmt-ignore
const own = {
  "an anonymous sign-in is a user": [{}, { is_anonymous: true }, OK],
  "anonymous: false refuses one": [{ anonymous: false }, { is_anonymous: true }, NOT_ALLOWED],
  "anonymous: false admits a full account": [{ anonymous: false }, {}, OK],
  "aal2 refuses one factor": [{ aal: "aal2" }, {}, "403 mfa_required"],
  "aal2 admits two": [{ aal: "aal2" }, { aal: "aal2" }, OK],
  "another role is refused by default": [{}, { role: "manager" }, NOT_ALLOWED],
  "service_role is no user's role": [{}, { role: "service_role" }, NOT_ALLOWED],
  "a listed role is admitted": [{ roles: ["manager"] }, { role: "manager" }, "manager"],
  "a list replaces the default role": [{ roles: ["manager"] }, {}, NOT_ALLOWED],
  "another app's token is refused by default": [{}, { client_id: "app" }, NOT_ALLOWED],
  "oauthClients: true admits any app": [{ oauthClients: true }, { client_id: "app" }, OK],
  "oauthClients admits a listed app": [{ oauthClients: ["app"] }, { client_id: "app" }, OK],
  "another app's token is refused when it has lost its client_id": [{}, REISSUED, NOT_ALLOWED],
  "so it is when a hook has made amr a list of names": [{}, { amr: ["totp", BY_OAUTH] }, NOT_ALLOWED],
  "its second factor does not pass for the user's": [{ aal: "aal2" }, REISSUED, NOT_ALLOWED],
  "no list admits a token that has lost its client_id": [{ oauthClients: ["app", "undefined"] }, REISSUED, NOT_ALLOWED],
  "oauthClients: true admits a token that has lost its client_id": [{ oauthClients: true }, REISSUED, OK],
  "a list admits it once a refresh has restored the id": [{ oauthClients: ["app"] }, { ...REISSUED, client_id: "app" }, OK],
  "a social sign-in is the user's own": [{}, { amr: methods("oauth", "totp") }, OK],
  "a scope that a hook added marks no other app": [{}, { scope: "read", amr: methods("password") }, OK],
  "an amr of odd entries marks no other app": [{}, { amr: [null, 7, {}] }, OK],
  "a claim is demanded by its path": [ADMIN, { app_metadata: { role: "admin" } }, OK],
  "a missing claim is refused": [ADMIN, { app_metadata: undefined }, NOT_ALLOWED],
  "a claim that only starts the same is refused": [ADMIN, { app_metadata: { role: "administrator" } }, NOT_ALLOWED],
  "the same name under user_metadata counts for nothing": [ADMIN, { user_metadata: { role: "admin" } }, NOT_ALLOWED],
  "a claim that is a list matches by one item": [ADMIN, { app_metadata: { role: ["editor", "admin"] } }, OK],
  "a list of values means any of them": [{ claims: { plan: ["pro", "team"] } }, { plan: "team" }, OK],
  "every demanded claim must match": [{ claims: { plan: "pro", seats: 2 } }, { plan: "pro", seats: "2" }, NOT_ALLOWED],
  "a claim's name may have dots": [{ claims: { "https://app.example/org.paid": true } }, { "https://app.example/org": { paid: true } }, OK],
  "an inherited property is no claim": [{ claims: { "constructor.name": "Object" } }, {}, NOT_ALLOWED],
  "audience admits another audience": [{ audience: ["web", "cli"] }, { aud: "cli" }, OK],
  "audience replaces the usual one": [{ audience: "cli" }, {}, INVALID],
  "audience: false asks for none": [{ audience: false }, { aud: undefined }, OK],
  "oauthClients refuses an unlisted app": [{ oauthClients: ["app"] }, { client_id: "ap" }, NOT_ALLOWED],
};
for (const [name, [user, claims, expected]] of Object.entries(own)) {
  scenario(name, async (p) => {
    const call = p.serve({ allow: ["user", "secret"], user });
    const token = await p.token(claims);
    // The second request meets a remembered verdict.
    for (const key of [p.pub, p.secret]) {
      await expect(call(both(key, token)), expected);
    }
  });
}

// deno-fmt-ignore
const third = {
  "is admitted": [{}, {}, OK],
  "needs the audience": [{}, { aud: "another-tenant" }, INVALID],
  "may have any audience of a list": [{ audience: ["web", "my-app"] }, {}, OK],
  "needs none with audience: false": [{ audience: false }, { aud: undefined }, OK],
  "needs the exact issuer": [{}, { iss: "https://tenant.example" }, INVALID],
  "cannot pass for the project's own": [{}, { iss: undefined, aud: "authenticated" }, INVALID],
  "cannot be issued in the future": [{}, { iat: now() + 60 }, INVALID],
  "needs a role": [{}, { role: undefined }, INVALID],
  "cannot claim service_role": [{}, { role: "service_role" }, NOT_ALLOWED],
  "expires": [{}, { exp: now() - 60 }, "401 expired_token"],
  "may have a client_id, as Cognito's do": [{}, { client_id: "this-app" }, OK],
  "is refused if Firebase calls it anonymous": [{}, { firebase: { sign_in_provider: "anonymous" } }, NOT_ALLOWED],
};
for (const [name, [changes, claims, expected]] of Object.entries(third)) {
  scenario(`a third party's token ${name}`, async (p) => {
    const user = { anonymous: false, issuers: [{ ...p.issuer, ...changes }] };
    await expect(
      p.serve({ allow: "user", user }, {}, offline)(
        both(p.pub, await p.thirdToken(claims)),
      ),
      expected,
    );
  });
}

scenario("each issuer's keys vouch for that issuer alone", async (p) => {
  const other = {
    issuer: "https://other.example",
    jwksUrl: `${p.url}/other.json`,
    audience: "my-app",
  };
  p.faults["other.json"] = () => Response.json({ keys: [] });
  const call = p.serve(
    { allow: "user", user: { issuers: [p.issuer, other] } },
    {},
    offline,
  );
  const posing = { iss: p.issuer.issuer, aud: "my-app" };
  await expect(
    call(both(p.pub, await p.thirdToken({ iss: other.issuer }))),
    INVALID,
  );
  await expect(call(both(p.pub, await p.token(posing))), INVALID);
  await expect(call(both(p.pub, await p.hsToken(posing))), INVALID);
  await expect(
    call(both(p.pub, await p.hsToken({ iss: p.issuer.issuer }))),
    INVALID,
  );
  await expect(call(both(p.pub, p.user)), OK);
});

scenario(
  "checkSession asks Auth on every request, concurrent ones too",
  async (p) => {
    const call = p.serve({ allow: "user", user: { checkSession: true } });
    for (const token of [p.user, await p.hsToken()]) {
      await Promise.all([1, 2].map(() => expect(call(both(p.pub, token)), OK)));
    }
    assert.equal(p.calls("user").length, 4);
    p.faults.user = () =>
      Response.json({ error_code: "session_not_found" }, { status: 403 });
    await expect(call(both(p.pub, p.user)), "401 session_ended");
  },
);

scenario(
  "listing the project's own issuer leaves oauthClients in force",
  async (p) => {
    for (const issuer of [`${p.url}/auth/v1`, "https://login.app.example"]) {
      const issuers = [{
        issuer,
        jwksUrl: `${p.url}/auth/v1/.well-known/jwks.json`,
        audience: "authenticated",
      }];
      const call = p.serve({
        allow: "user",
        user: { issuers, oauthClients: ["ours"] },
      });
      for (
        const [client_id, expected] of [[undefined, OK], ["ours", OK], [
          "theirs",
          NOT_ALLOWED,
        ]]
      ) {
        await expect(
          call(both(p.pub, await p.token({ iss: issuer, client_id }))),
          expected,
        );
      }
      const reissued = await p.token({ iss: issuer, ...REISSUED });
      await expect(call(both(p.pub, reissued)), NOT_ALLOWED);
    }
  },
);
