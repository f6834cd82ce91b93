// starter.ts and mod.ts get the same generated policies, environments and requests.
import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";
import { base64url } from "npm:jose@6.3.1";
import * as full from "../../shared/mod.ts";
import * as starter from "../../shared/starter.ts";
import { newKey } from "../../tools/lib/keys.ts";
import { newSigningKey, sign } from "../../tools/local/gateway/keys.ts";
import { CHROME, scenario } from "../support/project.ts";
import { now } from "../support/time.ts";

/** For a longer search: `SEED=7 RUNS=50000`. */
const seed = Number(Deno.env.get("SEED") ?? 20261221);
const numRuns = Number(Deno.env.get("RUNS") ?? 600);

const oneOf = (...values) => fc.constantFrom(...values);
const mostly = (usual, odd, weight = 3) =>
  fc.oneof({ arbitrary: usual, weight }, odd);
const some = (fields) => fc.record(fields, { requiredKeys: [] });
/** Up to `maxLength` of these fields. */
const few = (fields, maxLength) =>
  fc.array(
    fc.oneof(
      ...Object.entries(fields).map(([name, value]) =>
        fc.tuple(fc.constant(name), value)
      ),
    ),
    { maxLength },
  ).map(Object.fromEntries);

// deno-fmt-ignore
const policies = fc.record({
  allow: fc.uniqueArray(oneOf(
    "user", "user", "anyone", "publishable", "secret", "secret:cron", "secret:def*", "secret:*",
    "secret:service_role", "publishable:mobile", "publishable:anon",
  ), { minLength: 1, maxLength: 3 }),
  admin: fc.boolean(),
  withoutKey: fc.boolean(),
}).map(({ withoutKey, ...policy }) =>
  ({ ...policy, user: { withoutKey: withoutKey && policy.allow.includes("user") } }));

/** Changes to a usual user's claims. */
// deno-fmt-ignore
const claims = few({
  sub: oneOf(undefined, "", 7, null),
  role: oneOf(undefined, "anon", "service_role", "manager", ["authenticated"]),
  aud: oneOf(undefined, "billing", ["billing", "authenticated"]),
  exp: oneOf(undefined, now() - 600, "never"),
  iat: oneOf(undefined, now() + 600, "then"),
  nbf: oneOf(now() + 600, now() - 600),
  client_id: oneOf("another-app", null, ""),
  amr: oneOf(undefined, "oauth_provider/authorization_code", ["oauth_provider/authorization_code"],
    [{ method: "totp" }, { method: "oauth_provider/authorization_code" }], [null]),
  app_key: oneOf({ id: 1 }, null),
  is_anonymous: oneOf(true),
}, 2);

function environments(p, keys) {
  const key = oneOf(...keys, p.user, "", "sb_secret_your_key_goes_here");
  const list = fc.dictionary(oneOf("default", "cron", "mobile"), key);
  const { jwk } = p.keys.signing[0];
  const oct = (secret) => ({ kty: "oct", k: base64url.encode(secret) });
  const paste = oneOf("$", "$", " $\n", "'$'", "[$", "");
  const pasted = (value) =>
    fc.tuple(value, paste).map(([text, form]) => form.replace("$", text));
  const many = pasted(mostly(list.map(JSON.stringify), key));
  // deno-fmt-ignore
  return few({
    SUPABASE_PUBLISHABLE_KEYS: many, SUPABASE_SECRET_KEYS: many,
    KEYGATE_PUBLISHABLE_KEYS: many, KEYGATE_SECRET_KEYS: many,
    SUPABASE_PUBLISHABLE_KEY: pasted(key), SUPABASE_SECRET_KEY: pasted(key),
    SUPABASE_ANON_KEY: pasted(key), SUPABASE_SERVICE_ROLE_KEY: pasted(key),
    KEYGATE_LEGACY_KEYS: oneOf("off", "No", "on", "never"),
    SUPABASE_URL: oneOf(`${p.url}/`, p.url.toUpperCase(), p.url.replace("//", ""), ""),
    SUPABASE_JWKS: pasted(oneOf(
      [jwk], { keys: [] }, { keys: [jwk, oct(p.keys.jwtSecret)] }, { keys: [oct("x".repeat(32))] },
      { keys: [{ ...jwk, kid: "old" }] }, { keys: [7] },
    ).map(JSON.stringify)),
  }, 3);
}

async function requests(p, keys) {
  const stranger = { ...await newSigningKey(), jwk: p.keys.signing[0].jwk };
  const kidless = { ...p.keys.signing[0], jwk: { alg: "ES256" } };
  const signer = mostly(
    oneOf(p.keys.signing[0], p.keys.jwtSecret),
    oneOf(kidless, stranger, await newSigningKey(), "y".repeat(32)),
  );
  const key = oneOf(...keys);
  const foreign = ["anon", "service_role"].map((role) =>
    sign({ role }, "z".repeat(32))
  );
  const junk = fc.oneof(
    oneOf("", "junk", "a.b.c", newKey("secret"), "x".repeat(20_000)),
    oneOf(...await Promise.all(foreign), `${p.user} `, `${p.user}=`),
    key.map((text) => text.slice(0, -1)),
  );
  const token = fc.tuple(claims, signer);
  return fc.record({
    apikey: mostly(mostly(key, junk), fc.constant(undefined)),
    scheme: mostly(oneOf("Bearer ", "bearer\t"), oneOf("", "Basic "), 6),
    credential: fc.oneof(token, token, key, junk, fc.constant(undefined)),
    others: mostly(
      fc.constant({}),
      some({
        "user-agent": oneOf(CHROME, "Mozilla/5.0 PowerShell/7"),
        "sec-fetch-site": oneOf("none"),
      }),
    ),
  });
}

async function headersOf(p, { apikey, scheme, credential, others }) {
  const text = Array.isArray(credential)
    ? await p.token(...credential)
    : credential;
  return {
    ...others,
    ...apikey !== undefined && { apikey },
    ...text !== undefined && { authorization: scheme + text },
  };
}

/** The caller, and the credentials that each client would send. */
async function describe(_request, context) {
  const sent = ["supabase", "admin"].map(async (name) => {
    const { data } = await context[name]?.rpc("echo") ?? {};
    return data;
  });
  return Response.json({
    caller: context.caller,
    sent: await Promise.all(sent),
  });
}

scenario("the starter decides as the module does", async (p) => {
  const deleted = newKey("secret");
  const keys = [p.pub, p.mobile, p.anon, p.secret, p.cron, p.service];
  p.faults.echo = ({ headers }) =>
    Response.json(["apikey", "authorization"].map((name) => headers.get(name)));
  const seen = new Set();
  const property = fc.asyncProperty(
    policies,
    environments(p, keys),
    await requests(p, [...keys, deleted]),
    async (policy, changes, request) => {
      const headers = await headersOf(p, request);
      // When `admin` gives up on a deleted key is a matter of timing.
      const lingering = policy.admin ? "" : deleted;
      const env = { KEYGATE_SECRET_KEYS: lingering, ...changes };
      const [module, ours] = await Promise.all(
        [full, starter].map(async (api) => {
          const call = p.serve({ ...policy, log: false }, env, describe, api);
          const response = await call(headers);
          const { code, caller, sent } = await response.json();
          return { status: response.status, code, caller, sent };
        }),
      );
      assert.deepEqual(ours, module);
      seen.add(ours.code ?? ours.caller.role);
    },
  );
  await fc.assert(property, { seed, numRuns });
  // deno-fmt-ignore
  assert.deepEqual([...seen].sort(), [
    "anon", "authenticated", "conflicting_keys", "credentials_too_large", "expired_token",
    "invalid_api_key", "invalid_token", "key_in_authorization", "key_not_allowed",
    "legacy_key_disabled", "misconfigured", "missing_api_key", "revoked_api_key",
    "secret_key_in_browser", "service_role", "user_not_allowed", "user_required",
  ], "the generated requests miss an outcome");
});
