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
      for (const origin of [APP, `${APP}.evil.example`, "null"]) {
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
