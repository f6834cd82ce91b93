import assert from "node:assert/strict";
import { mcp } from "../../shared/mcp.ts";
import { newSigningKey } from "../../tools/local/gateway/keys.ts";
import {
  alone,
  assertNoLeak,
  both,
  CHROME,
  expect,
  offline,
  scenario,
  table,
  USER_ID,
} from "../support/project.ts";
import { chunks, upload } from "../support/uploads.ts";

const METADATA = "/oauth-protected-resource";
const NOT_ALLOWED = "403 user_not_allowed";
const open = { allow: mcp() };
const listed = { allow: mcp({ clients: ["ours"] }) };
const REISSUED = {
  amr: [{ method: "totp" }, { method: "oauth_provider/authorization_code" }],
};
const via = async (p, client_id, more = {}) =>
  alone(await p.token({ client_id, ...more }));

// deno-fmt-ignore
table({
  "an OAuth token alone runs as its user": async (p) => [open, await via(p, "any"), "authenticated"],
  "so does one that Auth has to verify": async (p) => [open, alone(await p.hsToken({ client_id: "any" })), "authenticated"],
  "a key beside the token changes nothing": (p) => [open, both(p.secret, p.user), "authenticated"],
  "no token is user_required": () => [open, {}, "401 user_required"],
  "a secret key does not stand in for a token": (p) => [open, { apikey: p.secret }, "401 user_required"],
  "nor does one as Bearer": (p) => [open, alone(p.secret), "401 invalid_token"],
  "nor does the service_role key": (p) => [open, alone(p.service), "401 invalid_token"],
  "a token needs its scheme": (p) => [open, { authorization: p.user }, "401 invalid_token"],
  "a forged token is refused": async (p) => [open, alone(await p.token({}, await newSigningKey())), "401 invalid_token"],
  "an expired token is refused": async (p) => [open, await via(p, "any", { exp: 1 }), "401 expired_token"],
  "an ID token is refused": async (p) => [open, await via(p, "any", { aud: "any", role: undefined }), "401 invalid_token"],
  "a secret key from a browser raises its alarm": (p) => [open, { ...both(p.secret, p.user), "user-agent": CHROME }, "401 secret_key_in_browser"],
  "a listed client is admitted": async (p) => [listed, await via(p, "ours"), "authenticated"],
  "another client is not": async (p) => [listed, await via(p, "theirs"), NOT_ALLOWED],
  "nor one with an empty id": async (p) => [listed, await via(p, ""), NOT_ALLOWED],
  "nor one whose token has lost its id": async (p) => [listed, await via(p, undefined, REISSUED), NOT_ALLOWED],
  "user.oauthClients refuses that token too": async (p) => [{ ...open, user: { oauthClients: ["ours"] } }, await via(p, undefined, REISSUED), NOT_ALLOWED],
  "with no list, it is admitted": async (p) => [open, await via(p, undefined, REISSUED), "authenticated"],
  "clients refuses another client of a third party": async (p) => [{ ...listed, user: { issuers: [p.issuer] } }, alone(await p.thirdToken({ client_id: "theirs" })), NOT_ALLOWED],
  "a user's own session is no client's": (p) => [listed, alone(p.user), "authenticated"],
  "user.oauthClients does not widen clients": async (p) => [{ ...listed, user: { oauthClients: true } }, await via(p, "theirs"), NOT_ALLOWED],
  "nor narrow them": async (p) => [{ ...listed, user: { oauthClients: false } }, await via(p, "ours"), "authenticated"],
  "without clients, user.oauthClients holds": async (p) => [{ ...open, user: { oauthClients: ["ours"] } }, await via(p, "theirs"), NOT_ALLOWED],
  "user.aal applies": async (p) => [{ ...open, user: { aal: "aal2" } }, await via(p, "any"), "403 mfa_required"],
  "user.claims applies beside clients": async (p) => [{ ...listed, user: { claims: { scope: "email" } } }, await via(p, "ours"), NOT_ALLOWED],
  "a broken SUPABASE_PUBLIC_URL is misconfigured": (p) => [open, alone(p.user), "500 misconfigured", { SUPABASE_PUBLIC_URL: "api.example" }],
});

scenario("a refused client's upload is read to its end", async (p) => {
  const { init, seen } = upload(chunks(8));
  await expect(p.serve(open)({}, init), "401 user_required");
  assert.ok(seen.ended);
});

scenario(
  "the database sees the user, under a borrowed publishable key",
  async (p) => {
    const { caller, database } =
      await (await p.serve(open)(both(p.secret, p.user))).json();
    assert.deepEqual([caller.key, caller.user.id, database.sub], [
      null,
      USER_ID,
      USER_ID,
    ]);
    assert.equal(p.calls("probe")[0].headers.get("apikey"), p.pub);
  },
);

scenario(
  "admin and the rate limit work, by user, and the log holds no token",
  async (p) => {
    p.rpcs.keygate_rate_limit = () => 0;
    const call = p.serve(
      { ...open, admin: true, rateLimit: { requests: 1, perSeconds: 60 } },
      {},
      async ({ headers }, { admin }) => {
        throw new Error(
          `${(await admin.rpc("probe")).data.role} ${[...headers]}`,
        );
      },
    );
    await expect(call(alone(p.user)), "500 internal_error");
    await expect(call(await via(p, "any")), "429 rate_limited");
    await expect(
      call(await via(p, "any", { sub: crypto.randomUUID() })),
      "500 internal_error",
    );
    assert.match(p.events[0].message, /service_role/);
    assertNoLeak(JSON.stringify(p.events), [p.user]);
  },
);

const forwarded = (host, proto = "https", port = "") => ({
  "x-forwarded-host": host,
  "x-forwarded-proto": proto,
  "x-forwarded-port": port,
});
const FORGED = forwarded("forged.example");
// No request in this table has a token, so none of these addresses is called.
const HOSTED = { SUPABASE_URL: "https://project.example" };
const PUBLIC = {
  ...HOSTED,
  SUPABASE_PUBLIC_URL: '"https://api.example/base/"\n',
};
const under = (
  project,
  slug = "probe",
) => [`${project}/functions/v1/${slug}`, project];

// deno-fmt-ignore
const ADDRESSES = {
  "url, first of all": ["https://mcp.example/notes/", PUBLIC, FORGED, ["https://mcp.example/notes", "https://api.example/base"]],
  "url, with Auth on a hosted project": ["https://mcp.example", HOSTED, FORGED, ["https://mcp.example", "https://project.example"]],
  "url, with Auth beside it": ["https://own.example/base/functions/v1/probe", {}, FORGED, under("https://own.example/base")],
  "url, with its quote escaped": ['https://own.example/a"b', {}, FORGED, ["https://own.example/a%22b", "https://own.example"]],
  "SUPABASE_PUBLIC_URL, where url is empty": ["", PUBLIC, FORGED, under("https://api.example/base")],
  "an https SUPABASE_URL": [undefined, HOSTED, FORGED, under("https://project.example")],
  "the function's slug": [undefined, { ...HOSTED, SUPABASE_FUNCTION_SLUG: "my-mcp" }, {}, under("https://project.example", "my-mcp")],
  "the local gateway's headers": [undefined, {}, forwarded("127.0.0.1", "http", "54321"), under("http://127.0.0.1:54321")],
  "a forwarded host with its port": [undefined, {}, forwarded("[::1]:8443", "HTTPS", "8000"), under("https://[::1]:8443")],
  "the first of several proxies": [undefined, {}, forwarded("own.example, kong", "https, http", "443, 8000"), under("https://own.example")],
  "the request, with no such headers": [undefined, {}, {}, under("http://localhost")],
  "the request, past a host with a quote": [undefined, {}, forwarded('x" error="y'), under("http://localhost")],
  "the request, past a host with a path": [undefined, {}, forwarded("own.example/x"), under("http://localhost")],
  "the request, past another scheme": [undefined, {}, forwarded("own.example", "javascript"), under("http://localhost")],
  "the request, past an impossible port": [undefined, {}, forwarded("own.example", "https", "99999"), under("http://localhost")],
};
for (
  const [name, [url, env, headers, [resource, project]]] of Object.entries(
    ADDRESSES,
  )
) {
  scenario(`the public URL comes from ${name}`, async (p) => {
    const call = p.serve({ allow: mcp({ url }) }, env, offline);
    const refusal = await call(headers, {
      method: "POST",
      path: "/probe/route?a=1",
    });
    assert.equal(
      refusal.headers.get("www-authenticate"),
      `Bearer resource_metadata="${resource}${METADATA}"`,
    );
    const response = await call(headers, { path: `/probe${METADATA}` });
    assert.equal(response.headers.get("cache-control"), "no-store");
    assert.deepEqual(await response.json(), {
      resource,
      authorization_servers: [`${project}/auth/v1`],
      bearer_methods_supported: ["header"],
    });
  });
}

scenario("nothing odd in a request's path reaches the challenge", async (p) => {
  const response = await p.serve(open, HOSTED)({}, { path: '/probe",error=x' });
  assert.equal(
    response.headers.get("www-authenticate"),
    `Bearer resource_metadata="https://project.example/functions/v1/probe${METADATA}"`,
  );
});

scenario(
  "the metadata is at one path, for any reader, and the handler does not run",
  async (p) => {
    const deep = {
      allow: mcp({ url: "https://own.example/functions/v1/probe/mcp" }),
    };
    for (
      const [policy, method, path, status] of [
        [open, "GET", `/probe${METADATA}?a=1`, 200],
        [open, "HEAD", `/probe${METADATA}`, 200],
        [open, "GET", `/functions/v1/probe${METADATA}`, 200],
        [{ allow: ["secret", mcp()] }, "GET", `/probe${METADATA}`, 200],
        [deep, "GET", `/probe/mcp${METADATA}`, 200],
        [open, "POST", `/probe${METADATA}`, 401],
        [open, "GET", `/probe/files${METADATA}`, 401],
        [open, "GET", `/probe${METADATA}/more`, 401],
        [open, "GET", `/probe?${METADATA}`, 401],
      ]
    ) {
      const response = await p.serve(policy, {}, assert.fail)(alone("stale"), {
        method,
        path,
      });
      assert.equal(response.status, status, `${method} ${path}`);
      assert.equal(response.headers.get("access-control-allow-origin"), "*");
    }
  },
);

scenario(
  "every 401 points to the metadata, readably for a browser, and no other answer does",
  async (p) => {
    const pointer =
      `Bearer resource_metadata="http://localhost/functions/v1/probe${METADATA}"`;
    const own = (challenge) => () =>
      new Response(null, {
        status: 401,
        headers: challenge ? { "www-authenticate": challenge } : {},
      });
    const policy = {
      allow: ["secret", mcp()],
      cors: { exposeHeaders: ["Mcp-Session-Id"] },
    };
    for (
      const [headers, handler, expected] of [
        [{}, offline, pointer],
        [{ apikey: "junk" }, offline, pointer],
        [await via(p, "any", { exp: 1 }), offline, pointer],
        [alone(p.user), own(), pointer],
        [alone(p.user), () => fetch(`${p.url}/rest/v1/notes`), pointer],
        [
          alone(p.user),
          own('Bearer error="invalid_token"'),
          `${pointer}, error="invalid_token"`,
        ],
        [alone(p.user), own('Basic realm="x"'), `${pointer}, Basic realm="x"`],
        [
          alone(p.user),
          own('Bearer resource_metadata="x"'),
          'Bearer resource_metadata="x"',
        ],
        [{ apikey: p.pub }, offline, null],
        [alone(p.user), offline, null],
      ]
    ) {
      const response = await p.serve(policy, {}, handler)(headers);
      assert.equal(response.headers.get("www-authenticate"), expected);
      assert.match(
        response.headers.get("access-control-expose-headers"),
        expected ? /WWW-Authenticate, Mcp-Session-Id$/ : /^Mcp-Session-Id$/,
      );
    }
    const { headers } = await p.serve({ ...open, cors: false })();
    assert.deepEqual([
      headers.get("www-authenticate"),
      headers.get("access-control-expose-headers"),
    ], [pointer, null]);
  },
);

Deno.test("options that make no sense throw", () => {
  for (
    const options of [
      null,
      { client: ["a"] },
      ...["a", [], [undefined], [""], undefined].map((clients) => ({
        clients,
      })),
      ...[
        42,
        "/mcp",
        "ftp://a.example",
        "https://a.example?b",
        "https://a.example#b",
        "https://u:p@a.example",
        'https://a"b.example',
      ].map((url) => ({ url })),
    ]
  ) {
    assert.throws(
      () => mcp(options),
      /Keygate: mcp options/,
      JSON.stringify(options),
    );
  }
});
