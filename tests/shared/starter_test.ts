// What holds for starter.ts alone. ENTRY=starter.ts runs the module's own tests against it.
import assert from "node:assert/strict";
import * as starter from "../../shared/starter.ts";
import { isStarter } from "../../tools/source/starter.ts";
import { both, expect, offline, scenario } from "../support/project.ts";

const SOURCE = Deno.readTextFileSync(
  new URL("../../shared/starter.ts", import.meta.url),
);
const ADMIN = { allow: ["user", "secret"], admin: true };

async function contextOf(p, headers) {
  let context;
  const keep = (_, given) => (context = given, new Response());
  await p.serve(ADMIN, {}, keep, starter)(headers);
  return context;
}

Deno.test("it is one short file, which imports only pinned packages and built-ins", () => {
  assert.ok(SOURCE.trimEnd().split("\n").length <= 600);
  assert.deepEqual(Object.keys(starter), ["guard"]);
  const specifiers = [...SOURCE.matchAll(/(?:from |import ?\(?)"(.*?)"/g)];
  assert.ok(specifiers.length > 0);
  for (const [, specifier] of specifiers) {
    assert.match(specifier, /^(node:|npm:.+@\d+\.\d+\.\d+(\/|$))/);
  }
});

Deno.test("the tools know it by its text, and no importer of it", () => {
  assert.ok(isStarter(SOURCE));
  assert.ok(!isStarter('import { guard } from "./starter.ts"; // Keygate'));
});

Deno.test("any other option throws, and names the full module", () => {
  // deno-fmt-ignore
  for (const more of [
    { cors: false }, { rateLimit: {} }, { webSocket: undefined }, { auth: "user" }, { typo: 1 },
    { admin: "cron" }, { user: { aal: "aal2" } }, { user: { withoutKey: true, anonymous: false } },
    { allow: [{ start() {} }] }, { allow: [] }, { allow: "users" }, { allow: [["user"]] },
  ]) assert.throws(() => starter.guard({ allow: "user", ...more }, offline), /full module/);
});

Deno.test("an option of the wrong type throws", () => {
  // deno-fmt-ignore
  for (const more of [
    { user: true }, { user: null }, { user: { withoutKey: "false" } }, { env: "x" }, { log: "off" },
  ]) assert.throws(() => starter.guard({ allow: "user", ...more }, offline), TypeError);
});

scenario("KEYGATE_JWT_SECRET needs the full module", async (p) => {
  const env = { KEYGATE_JWT_SECRET: p.keys.jwtSecret };
  const call = p.serve("anyone", env, offline, starter);
  await expect(call({ apikey: p.pub }), "500 misconfigured");
  assert.match(p.events[0].message, /full module/);
});

scenario("a caller with no key is never lent a secret one", async (p) => {
  const env = { SUPABASE_PUBLISHABLE_KEYS: "", SUPABASE_ANON_KEY: "" };
  const call = p.serve("anyone", env, undefined, starter);
  await expect(call(), "500 misconfigured");
  await expect(p.serve("anyone", env, offline, starter)(), "anon");
  assert.deepEqual(p.calls("probe"), []);
});

scenario("a picked key gives way once it is known to be deleted", async (p) => {
  const kept = [];
  globalThis.EdgeRuntime = { waitUntil: (work) => kept.push(work) };
  try {
    const call = p.serve({ allow: "anyone", admin: true }, {}, async (_, c) => {
      const calls = [c.supabase.rpc("probe"), c.admin.rpc("probe")];
      return Response.json((await Promise.all(calls)).map(({ data }) => data));
    }, starter);
    delete p.keys.publishable.default;
    delete p.keys.secret.default;
    await call();
    await Promise.all(kept);
    assert.deepEqual(await (await call()).json(), [
      { role: "anon" },
      { role: "service_role" },
    ]);
  } finally {
    delete globalThis.EdgeRuntime;
  }
});

scenario("an outage is a 503, and is not remembered", async (p) => {
  const call = p.serve("user", { SUPABASE_JWKS: "" }, offline, starter);
  // deno-fmt-ignore
  for (const [name, token] of [["user", await p.hsToken()], ["jwks.json", p.user]]) {
    for (const fault of [
      () => new Response("<html>Bad gateway</html>", { status: 502 }),
      () => new Response("<html>Parked</html>"),
      () => Response.json({ keys: "none" }),
      () => Response.redirect(`${p.url}/elsewhere`, 307),
    ]) {
      p.faults[name] = fault;
      await expect(call(both(p.pub, token)), "503 upstream_unavailable");
    }
    delete p.faults[name];
    await expect(call(both(p.pub, token)), "authenticated");
  }
  assert.deepEqual(p.calls("elsewhere"), []);
});

// deno-fmt-ignore
const PARTS = {
  from: (client, name) => client.from(name).insert({}),
  rpc: (client, name) => client.rpc(name),
  "another schema": (client, name) => client.schema("a").from(name).delete(),
  invoke: (client, name) => client.functions.invoke(name),
  Storage: (client, name) => client.storage.from("b").download(name),
  Auth: (client, name) => client.auth.admin.customProviders.deleteProvider(name),
};

scenario("no name leads a part out of its own path", async (p) => {
  const { supabase, admin } = await contextOf(p, both(p.pub, p.user));
  p.faults.inside = () => Response.json({});
  for (const [title, call] of Object.entries(PARTS)) {
    const before = p.calls("inside").length;
    for (const client of [supabase, admin]) {
      for (const up of ["../", "%2e%2E/", "..\\", ".\t./", "..%2f"]) {
        const { error } = await call(client, `a/${up.repeat(6)}x/v1/outside`);
        assert.ok(error, `${title} ${up}`);
      }
      await call(client, "a..b/inside");
    }
    assert.equal(p.calls("inside").length - before, 2, title);
  }
  const sideways = await admin.functions.invoke("../../rest/v1/outside");
  assert.equal(sideways.error.context.status, 400);
  assert.deepEqual(p.calls("outside"), []);
});

scenario("no part follows a redirect", async (p) => {
  const { admin } = await contextOf(p, { apikey: p.secret });
  p.faults.moved = p.faults.news = () =>
    Response.redirect(`${p.url}/caught`, 307);
  for (const call of Object.values(PARTS)) await call(admin, "moved");
  await admin.channel("room").httpSend("news", {}).catch(() => {});
  assert.deepEqual(
    ["moved", "news", "caught"].map((name) => p.calls(name).length),
    [Object.keys(PARTS).length, 1, 0],
  );
});
