import assert from "node:assert/strict";
import { errorResponse } from "../../shared/mod.ts";
import { CHROME, expect, scenario } from "../support/project.ts";

scenario(
  "a refusal has its shape and headers, and echoes nothing",
  async (p) => {
    const response = await p.serve("secret")({ apikey: "<script>hello" });
    assert.deepEqual(Object.fromEntries(response.headers), {
      "access-control-allow-origin": "*",
      "cache-control": "no-store",
      "content-type": "application/json",
      "www-authenticate": "Bearer",
    });
    const body = await response.json();
    assert.deepEqual(Object.keys(body), ["error", "code", "hint"]);
    assert.doesNotMatch(JSON.stringify(body), /hello/);
  },
);

scenario("a refusal names no key", async (p) => {
  assert.doesNotMatch(
    await (await p.serve("secret:cron")({ apikey: p.mobile })).text(),
    /cron|mobile/,
  );
});

scenario("an exposed secret key is to be replaced and deleted", async (p) => {
  const { hint } =
    await (await p.serve("secret")({ apikey: p.secret, "user-agent": CHROME }))
      .json();
  assert.match(hint, /replace.*delete/);
});

scenario("whatever goes wrong in a handler is a 500", async (p) => {
  const circular = {};
  circular.self = circular;
  for (
    const handler of [
      () => JSON.parse("{"),
      () => Promise.reject(undefined),
      () => Promise.reject(circular),
      () => undefined,
      () => Response.error(),
    ]
  ) await expect(p.serve("anyone", {}, handler)(), "500 internal_error");
});

Deno.test("errorResponse has a refusal's shape", async () => {
  const response = errorResponse(404, "gone", "It is gone.");
  assert.deepEqual([response.status, await response.json()], [404, {
    error: "It is gone.",
    code: "gone",
  }]);
  assert.equal(response.headers.get("www-authenticate"), null);
});
