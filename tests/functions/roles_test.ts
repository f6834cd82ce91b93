import assert from "node:assert/strict";
import { decodeProtectedHeader } from "npm:jose@6.3.1";
import * as current from "npm:@supabase/supabase-js@2.120.1";
import * as older from "npm:@supabase/supabase-js@2.45.6";
import { signUp } from "../../tools/local/users.ts";
import { onStack } from "../support/stack.ts";

const roleTable = (keys) => [
  [keys.publishable.default, {
    kind: "publishable",
    name: "default",
    legacy: false,
  }, "anon"],
  [keys.anon, { kind: "publishable", name: "anon", legacy: true }, "anon"],
  [
    keys.secret.cron,
    { kind: "secret", name: "cron", legacy: false },
    "service_role",
  ],
  [
    keys.serviceRole,
    { kind: "secret", name: "service_role", legacy: true },
    "service_role",
  ],
];

const throughClient = ({ createClient }) => async ({ url, keys, a }) => {
  for (const [apikey, key, role] of roleTable(keys)) {
    const supabase = createClient(url, apikey, {
      auth: { persistSession: false, autoRefreshToken: false },
    });
    assert.deepEqual((await supabase.functions.invoke("whoami")).data, {
      key,
      user: null,
      role,
    });
    await supabase.auth.signInWithPassword(a);
    assert.deepEqual((await supabase.functions.invoke("whoami")).data, {
      key,
      user: a.id,
      role: "authenticated",
    });
  }
};

onStack("the role, as Postgres reports it", {
  "through the current supabase-js": throughClient(current),
  "through supabase-js 2.45, which repeats the key as Bearer": throughClient(
    older,
  ),

  async "is the Data API's own, for ES256 and HS256 users alike"(
    { stack, keys, a, call, request },
  ) {
    const signing = keys.signing.splice(0);
    const old = await signUp(stack);
    keys.signing = signing;
    assert.deepEqual(
      [a, old].map(({ token }) => decodeProtectedHeader(token).alg),
      [
        "ES256",
        "HS256",
      ],
    );
    for (const [apikey, , role] of roleTable(keys)) {
      for (const token of [undefined, a.token, old.token]) {
        const expected = token ? "authenticated" : role;
        assert.equal(
          (await call("GET whoami", [apikey, token])).body.role,
          expected,
        );
        assert.equal(
          (await request("POST /rest/v1/rpc/whoami", [apikey, token], {})).body,
          expected,
        );
      }
    }
    assert.equal(
      (await call("POST notes", [keys.anon, old.token], { body: "HS256" })).body
        .owner_id,
      old.id,
    );
  },

  async "and the gateway refuses what Supabase's does"(
    { url, keys, request, signedOut },
  ) {
    for (
      const who of [[], ["wrong"], [...signedOut, keys.secret.default], [
        ...signedOut,
        "a.b.c",
      ]]
    ) {
      assert.equal((await request("GET /rest/v1/notes", who)).status, 401);
    }
    const headers = {
      apikey: keys.secret.default,
      "user-agent": "Mozilla/5.0",
    };
    assert.equal(
      (await fetch(`${url}/rest/v1/notes`, { headers })).status,
      401,
    );
  },
});
