import assert from "node:assert/strict";
import { newKey } from "../../tools/lib/keys.ts";
import {
  ANY_KEY,
  assertNoLeak,
  both,
  expect,
  scenario,
  table,
} from "../support/project.ts";

const NO_KEYS = {
  SUPABASE_PUBLISHABLE_KEYS: "",
  SUPABASE_SECRET_KEYS: '{"default":""}',
  SUPABASE_ANON_KEY: undefined,
  SUPABASE_SERVICE_ROLE_KEY: undefined,
};
const nameOf = async (pending) =>
  (await (await pending).json()).caller.key.name;

const pastings = {
  "with spaces and a line end": (text) => `  ${text} \r\n`,
  "with a byte-order mark": (text) => `\ufeff${text}`,
  "in single quotes": (text) => `'${text}'\n`,
  "in double quotes": (text) => `"${text}"`,
  "in curly quotes": (text) => `“${text}”`,
  "as an escaped string": (text) => JSON.stringify(text),
};
for (const [name, paste] of Object.entries(pastings)) {
  scenario(`values pasted ${name} read as clean ones`, async (p) => {
    const call = p.serve(ANY_KEY, {
      SUPABASE_URL: paste(`${p.url}/`),
      SUPABASE_PUBLISHABLE_KEYS: paste(p.pub),
      SUPABASE_SECRET_KEYS: paste(JSON.stringify({ default: p.secret })),
      KEYGATE_SECRET_KEYS: JSON.stringify({ cron: paste(p.cron) }),
      SUPABASE_JWKS: paste(JSON.stringify({ keys: [p.keys.signing[0].jwk] })),
      KEYGATE_LEGACY_KEYS: paste("Off"),
    });
    await expect(call(both(p.pub, p.user)), "authenticated");
    await expect(call({ apikey: p.secret }), "service_role");
    await expect(call({ apikey: p.cron }), "service_role");
    await expect(call({ apikey: p.anon }), "401 legacy_key_disabled");
    assert.equal(p.calls("jwks.json").length, 0);
  });
}

// deno-fmt-ignore
table({
  "a project needs no secret key": (p) => ["user", both(p.pub, p.user), "authenticated", { ...NO_KEYS, SUPABASE_PUBLISHABLE_KEY: p.pub }],
  "a placeholder is no secret key": () => ["secret", { apikey: "sb_secret_your_key_goes_here" }, "401 invalid_api_key", { SUPABASE_SECRET_KEY: "sb_secret_your_key_goes_here" }],
  "a short entry is no publishable key": () => ["publishable", { apikey: "changeme" }, "401 invalid_api_key", { SUPABASE_PUBLISHABLE_KEY: "changeme" }],
  "a secret key in a publishable variable is no key": (p) => [ANY_KEY, { apikey: p.secret }, "401 invalid_api_key", { SUPABASE_SECRET_KEYS: "", SUPABASE_ANON_KEY: p.secret }],
  "service_role in a publishable variable is no key": (p) => [ANY_KEY, { apikey: p.service }, "401 invalid_api_key", { SUPABASE_SERVICE_ROLE_KEY: "", SUPABASE_ANON_KEY: p.service }],
  "a user's token in a publishable variable is no key": (p) => [ANY_KEY, { apikey: p.user }, "401 invalid_api_key", { SUPABASE_ANON_KEY: p.user }],
  "a public key in a secret variable gains nothing": (p) => ["secret", { apikey: p.anon }, "403 key_not_allowed", { SUPABASE_SECRET_KEY: p.anon }],
  "a JWT is legacy in any variable": (p) => ["secret", { apikey: p.service }, "401 legacy_key_disabled", { KEYGATE_SECRET_KEYS: JSON.stringify({ old: p.service }), KEYGATE_LEGACY_KEYS: "0" }],
  "an opaque key in a legacy variable is not legacy": (p) => ["secret", { apikey: p.secret }, "service_role", { ...NO_KEYS, SUPABASE_SERVICE_ROLE_KEY: p.secret, KEYGATE_LEGACY_KEYS: "NO" }],
  "legacy keys can be left on in so many words": (p) => ["secret", { apikey: p.service }, "service_role", { KEYGATE_LEGACY_KEYS: "True" }],
  "__proto__ is a name like any other": (p) => ["secret:__proto__", { apikey: p.cron }, "service_role", { SUPABASE_SECRET_KEYS: `{"__proto__":"${p.cron}"}` }],
  "a JWKS may be a bare list": (p) => ["user", both(p.pub, p.user), "authenticated", { SUPABASE_JWKS: JSON.stringify([p.keys.signing[0].jwk]) }],
});

scenario("each variable names its keys", async (p) => {
  for (
    const [variable, key, name] of [
      ["SUPABASE_PUBLISHABLE_KEY", p.pub, "default"],
      ["SUPABASE_SECRET_KEY", p.secret, "default"],
      ["KEYGATE_PUBLISHABLE_KEYS", p.anon, "default"],
      ["SUPABASE_ANON_KEY", p.pub, "anon"],
      ["SUPABASE_SERVICE_ROLE_KEY", p.service, "service_role"],
    ]
  ) {
    assert.equal(
      await nameOf(
        p.serve(ANY_KEY, { ...NO_KEYS, [variable]: key })({ apikey: key }),
      ),
      name,
    );
  }
});

scenario(
  "a key that has a name gains none from a legacy variable",
  async (p) => {
    const env = { SUPABASE_SERVICE_ROLE_KEY: p.cron };
    assert.equal(
      await nameOf(p.serve("secret", env)({ apikey: p.cron })),
      "cron",
    );
    await expect(
      p.serve("secret:service_role", env)({ apikey: p.cron }),
      "403 key_not_allowed",
    );
  },
);

scenario("a name can have two keys, and a key two names", async (p) => {
  const env = { KEYGATE_SECRET_KEYS: JSON.stringify({ cron: p.secret }) };
  assert.equal(
    await nameOf(p.serve("secret:cron", env)({ apikey: p.cron })),
    "cron",
  );
  assert.equal(
    await nameOf(p.serve("secret:cron", env)({ apikey: p.secret })),
    "cron",
  );
  assert.equal(
    await nameOf(p.serve("secret:default", env)({ apikey: p.secret })),
    "default",
  );
});

scenario(
  "a fault is misconfigured, and the log names the variable but not its content",
  async (p) => {
    for (
      const [variable, value, others] of [
        ["SUPABASE_URL", undefined],
        ["SUPABASE_URL", "example.supabase.co"],
        ["SUPABASE_SECRET_KEYS", `{"default":"${p.secret}"`],
        ["SUPABASE_PUBLISHABLE_KEYS", `default":"${p.pub}"}`],
        ["KEYGATE_SECRET_KEYS", `["${p.secret}"]`],

        ["KEYGATE_LEGACY_KEYS", "disabled"],
        ["SUPABASE_SECRET_KEYS", "{}", NO_KEYS],
      ]
    ) {
      await expect(
        p.serve("anyone", { ...others, [variable]: value })({ apikey: p.cron }),
        "500 misconfigured",
      );
      assert.match(p.events.at(-1).message, new RegExp(variable));
    }
    assertNoLeak(JSON.stringify(p.events), [p.secret, p.pub]);
  },
);

scenario("an entry that is no key is logged, unless it is empty", (p) => {
  const swapped = newKey("secret");
  p.serve("secret", {
    KEYGATE_SECRET_KEYS: JSON.stringify({
      [swapped]: "name",
      count: 7,
      blank: " ",
    }),
  });
  assert.deepEqual(p.events.map(({ event }) => event), [
    "entry_ignored",
    "entry_ignored",
  ]);
  assertNoLeak(JSON.stringify(p.events), [swapped]);
});

scenario(
  "a broken SUPABASE_JWKS is logged, and the published keys stand in",
  async (p) => {
    for (
      const SUPABASE_JWKS of [
        `{"keys":${p.secret}}`,
        '{"keys":[1]}',
        "{}",
        "7",
        '{"keys":[{"kty":"oct","k":"*"}]}',
      ]
    ) {
      const call = p.serve("publishable", { SUPABASE_JWKS });
      const [{ event, message }] = p.events;
      assert.deepEqual([event, message], [
        "entry_ignored",
        "SUPABASE_JWKS is not a JSON Web Key Set.",
      ]);
      await expect(call({ apikey: p.pub }), "anon");
      await expect(call(both(p.pub, p.user)), "authenticated");
      p.events.length = 0;
    }
  },
);
