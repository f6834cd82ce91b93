import assert from "node:assert/strict";
import {
  ANY_KEY,
  expect,
  offline,
  outcome,
  scenario,
} from "../support/project.ts";
import { never, pause, until } from "../support/time.ts";

const REVOKED = "401 revoked_api_key";
const becomes = (call, apikey, expected) =>
  until(async () => await outcome(call({ apikey })) === expected);

scenario(
  "a worker's first requests wait for one check of a secret key",
  async (p) => {
    const call = p.serve("secret");
    delete p.keys.secret.cron;
    p.keys.legacyEnabled = false;
    await Promise.all(
      [p.cron, p.cron, p.service].map((apikey) =>
        expect(call({ apikey }), REVOKED)
      ),
    );
    assert.equal(p.calls("settings").length, 2);
  },
);

scenario(
  "a key is rechecked once a minute, off the request path, and can come back",
  async (p, advance) => {
    const call = p.serve("secret", {}, offline);
    await expect(call({ apikey: p.service }), "service_role");
    p.keys.legacyEnabled = false;
    advance(50);
    await expect(call({ apikey: p.service }), "service_role");
    await pause(20);
    assert.equal(p.calls("settings").length, 1);
    advance(11);
    await expect(call({ apikey: p.service }), "service_role");
    await becomes(call, p.service, REVOKED);
    p.keys.legacyEnabled = true;
    advance(61);
    await becomes(call, p.service, "service_role");
    assert.equal(p.calls("settings").length, 3);
  },
);

scenario(
  "the anon key never waits, and opaque publishable keys are not checked",
  async (p) => {
    const call = p.serve("publishable", {}, offline);
    p.keys.legacyEnabled = false;
    await expect(call({ apikey: p.pub }), "anon");
    await expect(call({ apikey: p.anon }), "anon");
    await becomes(call, p.anon, REVOKED);
    assert.deepEqual(
      p.calls("settings").map(({ headers }) => headers.get("apikey")),
      [p.anon],
    );
  },
);

scenario(
  "an outage neither revokes a key nor restores one",
  async (p, advance) => {
    const call = p.serve("secret", {}, offline);
    delete p.keys.secret.cron;
    await expect(call({ apikey: p.cron }), REVOKED);
    for (const status of [500, 429, 403, 302]) {
      p.faults.settings = () =>
        new Response("", { status, headers: { location: "/third.json" } });
      advance(61);
      await Promise.all([call({ apikey: p.cron }), call({ apikey: p.secret })]);
      await pause(30);
      await expect(call({ apikey: p.cron }), REVOKED);
      await expect(call({ apikey: p.secret }), "service_role");
    }
  },
);

scenario(
  "a gateway that hangs holds up a secret key's first request only",
  async (p) => {
    p.faults.settings = never;
    const call = p.serve("secret", {}, offline);
    assert.equal(
      await Promise.race([outcome(call({ apikey: p.secret })), pause(3000)]),
      "service_role",
    );
    assert.equal(
      await Promise.race([outcome(call({ apikey: p.secret })), pause(1000)]),
      "service_role",
    );
  },
);

scenario("checks go to EdgeRuntime.waitUntil and never reject", async (p) => {
  const kept = [];
  globalThis.EdgeRuntime = { waitUntil: (work) => kept.push(work) };
  try {
    p.close();
    await expect(
      p.serve({ allow: ANY_KEY, log: false }, {}, offline)({ apikey: p.anon }),
      "anon",
    );
    assert.deepEqual(await Promise.all(kept), [undefined]);
  } finally {
    delete globalThis.EdgeRuntime;
  }
});

scenario(
  "a legacy key in a KEYGATE_ list is checked, never translated",
  async (p) => {
    const env = {
      SUPABASE_SERVICE_ROLE_KEY: "",
      KEYGATE_SECRET_KEYS: p.service,
      KEYGATE_JWT_SECRET: p.keys.jwtSecret,
    };
    p.keys.legacyEnabled = false;
    await expect(
      p.serve("secret", env, offline)({ apikey: p.service }),
      REVOKED,
    );
  },
);
