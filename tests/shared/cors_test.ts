import assert from "node:assert/strict";
import { expect, scenario } from "../support/project.ts";

const APP = "https://app.example";
const LISTED = { allow: "publishable", cors: { origins: [APP] } };
const ASKING = {
  origin: APP,
  "access-control-request-method": "PATCH",
  "access-control-request-headers": "apikey,x-new",
};
const allowed = (response) =>
  response.headers.get("access-control-allow-origin");

scenario(
  "a preflight needs no credentials and no working set-up",
  async (p) => {
    const { status, headers } = await p.serve("secret", { SUPABASE_URL: "" })(
      ASKING,
      {
        method: "OPTIONS",
      },
    );
    assert.equal(status, 204);
    assert.deepEqual(
      ["allow-origin", "allow-methods", "allow-headers", "max-age"].map((
        name,
      ) => headers.get(`access-control-${name}`)),
      ["*", "PATCH", "apikey,x-new", "86400"],
    );
  },
);

scenario("other requests cannot pass for a preflight", async (p) => {
  await expect(
    p.serve("publishable")({}, { method: "OPTIONS" }),
    "401 missing_api_key",
  );
  await expect(
    p.serve("publishable")(ASKING, { method: "POST" }),
    "401 missing_api_key",
  );
});

scenario(
  "a list allows its exact origins, on answers, refusals and preflights",
  async (p) => {
    const call = p.serve(LISTED);
    for (
      const [headers, method] of [[{ apikey: p.pub }], [{}], [
        ASKING,
        "OPTIONS",
      ]]
    ) {
      for (
        const origin of [
          APP,
          `${APP}.evil.example`,
          "null",
        ]
      ) {
        const response = await call({ ...headers, origin }, { method });
        assert.equal(allowed(response), origin === APP ? APP : null);
        assert.match(response.headers.get("vary"), /\bOrigin\b/);
      }
    }
  },
);

scenario(
  "a list overrules the handler's header and keeps its Vary",
  async (p) => {
    const handler = () =>
      new Response("", {
        headers: { "access-control-allow-origin": "*", vary: "Accept" },
      });
    const response = await p.serve(LISTED, {}, handler)({
      apikey: p.pub,
      origin: "https://other.example",
    });
    assert.deepEqual([allowed(response), response.headers.get("vary")], [
      null,
      "Accept, Origin",
    ]);
  },
);

scenario("the default does not widen the handler's header", async (p) => {
  const handler = () =>
    new Response("", { headers: { "access-control-allow-origin": APP } });
  assert.equal(allowed(await p.serve("anyone", {}, handler)()), APP);
});

scenario("responses with fixed headers get CORS too", async (p) => {
  const redirect = await p.serve(
    "anyone",
    {},
    () => Response.redirect(`${APP}/next`, 303),
  )();
  assert.deepEqual([
    redirect.status,
    redirect.headers.get("location"),
    allowed(redirect),
  ], [
    303,
    `${APP}/next`,
    "*",
  ]);
  const fetched = await p.serve("anyone", {}, () => fetch(p.issuer.jwksUrl))();
  assert.deepEqual([(await fetched.json()).keys.length, allowed(fetched)], [
    1,
    "*",
  ]);
});

scenario("a 101 passes through untouched", async (p) => {
  const upgrade = new Response(null, { status: 101 });
  assert.equal(
    await p.serve(LISTED, {}, () => upgrade)({ apikey: p.pub, origin: APP }),
    upgrade,
  );
  assert.deepEqual([...upgrade.headers], []);
});

scenario("cors: false handles no CORS", async (p) => {
  const response = await p.serve({ allow: "publishable", cors: false })(
    ASKING,
    {
      method: "OPTIONS",
    },
  );
  assert.deepEqual([response.status, allowed(response)], [401, null]);
});

scenario("a * in an origin stays within one label, or a port", async (p) => {
  const origins = [
    "https://*.app.example",
    "https://pr-*-team.host.example",
    "http://localhost:*",
    "http://[::1]:3000",
  ];
  const call = p.serve({ allow: "user", cors: { origins, credentials: true } });
  const allowed = [
    "https://a-1.app.example",
    "https://pr-7-team.host.example",
    "http://localhost:5173",
    "http://localhost",
    "http://[::1]:3000",
  ];
  const others = [
    "https://app.example",
    "https://a.b.app.example",
    "https://a.app.example.evil.example",
    "https://a.appxexample",
    "https://evil.example/.app.example",
    "http://a.app.example",
    "https://a.app.example:444",
    "http://localhost.evil.example",
    "http://localhost:1.evil.example",
    "http://1:3000",
    "null",
    `https://${"a".repeat(300)}.app.example`,
  ];
  for (const origin of [...allowed, ...others]) {
    for (const method of ["GET", "OPTIONS"]) {
      const { headers } = await call({
        origin,
        "access-control-request-method": "POST",
      }, { method });
      const marks = ["origin", "credentials"].map((name) =>
        headers.get(`access-control-allow-${name}`)
      );
      assert.deepEqual(
        marks,
        allowed.includes(origin) ? [origin, "true"] : [null, null],
        origin,
      );
    }
  }
});

scenario("exposeHeaders adds to those that the response exposes", async (p) => {
  const exposing = () =>
    new Response(null, {
      headers: { "access-control-expose-headers": "etag" },
    });
  const call = p.serve(
    { allow: "anyone", cors: { exposeHeaders: ["x-total", "link"] } },
    {},
    exposing,
  );
  const { headers } = await call();
  assert.deepEqual([
    headers.get("access-control-expose-headers"),
    headers.get("access-control-allow-origin"),
  ], ["etag, x-total, link", "*"]);
});

scenario("a thrown Response is the answer, and no failure", async (p) => {
  for (
    const response of [
      new Response("Pay", { status: 402 }),
      Response.redirect("https://app.example/", 303),
    ]
  ) {
    const { status, headers } = await p.serve(
      "anyone",
      {},
      () => Promise.reject(response),
    )();
    assert.deepEqual([status, headers.get("access-control-allow-origin")], [
      response.status,
      "*",
    ]);
  }
  assert.deepEqual(p.events, []);
  await expect(
    p.serve("anyone", {}, () => Promise.reject(Response.error()))(),
    "500 internal_error",
  );
});
