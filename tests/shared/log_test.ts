import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { newKey } from "../../tools/lib/keys.ts";
import {
  assertNoLeak,
  both,
  CHROME,
  expect,
  scenario,
} from "../support/project.ts";

scenario(
  "a key's first admission in each minute is an event",
  async (p, advance) => {
    const call = p.serve("publishable");
    const { caller } = await (await call({ apikey: p.pub })).json();
    await call({ apikey: p.pub });
    assert.deepEqual(p.events, [{
      level: "info",
      event: "admitted",
      key: { name: "default", fingerprint: caller.key.fingerprint },
    }]);
    await call({ apikey: p.mobile });
    advance(61);
    await call({ apikey: p.pub });
    assert.deepEqual(p.events.map(({ key }) => key.name), [
      "default",
      "mobile",
      "default",
    ]);
  },
);

scenario(
  "a refusal is an event, with as much of the key as is safe",
  async (p) => {
    const unknown = newKey("secret");
    const call = p.serve("user");
    await call({ apikey: unknown });
    await call(both(p.mobile, "junk"));
    assert.deepEqual(
      p.events.map((
        { level, event, code, key },
      ) => [level, event, code, key.name ?? key]),
      [
        ["warn", "refused", "invalid_api_key", `${unknown.slice(0, 16)}…`],
        ["warn", "refused", "invalid_token", "mobile"],
      ],
    );
  },
);

scenario(
  "an exception is logged without keys, tokens or query strings",
  async (p) => {
    const [foreign, webhookToken] = [newKey("secret"), crypto.randomUUID()];
    const secrets = [p.secret, p.service, p.user, foreign, webhookToken];
    const call = p.serve("anyone", {}, () => {
      throw new Error(
        `no luck: ${secrets.join(" ")} "${
          p.cron.slice(12, 22)
        }" https://api.example/x?email=private`,
      );
    });
    const response = await call({ authorization: `Bearer ${webhookToken}` });
    const [{ level, event, message }] = p.events;
    assert.deepEqual([level, event], ["error", "handler_failed"]);
    assert.match(message, /no luck[^]*log_test\.ts/);
    assert.doesNotMatch(message, /private/);
    assertNoLeak(message, [...secrets, p.cron]);
    assert.doesNotMatch(await response.text(), /no luck|log_test/);
  },
);

scenario(
  "a log callback that throws or rejects breaks no request",
  async (p) => {
    for (
      const log of [
        () => JSON.parse("{"),
        () => Promise.reject(new Error("down")),
      ]
    ) {
      const call = p.serve({ allow: "publishable", log }, {
        SUPABASE_SECRET_KEY: "ignored",
      });
      await expect(call({ apikey: p.pub }), "anon");
      await expect(call({ apikey: "wrong" }), "401 invalid_api_key");
    }
  },
);

scenario("no flood crowds out a rarer kind of line", async (p, advance) => {
  const call = p.serve(
    { allow: ["publishable", "secret"], log: undefined },
    {},
    ({ url }) => {
      if (url.endsWith("/fail")) throw new Error("failed");
      return new Response();
    },
  );
  const broken = p.serve({ allow: "user", log: undefined }, {
    SUPABASE_URL: "",
  });
  const lines = [];
  const { info, warn, error } = console;
  console.info = console.warn = console.error = (line) =>
    lines.push(JSON.parse(line));
  try {
    for (
      const send of [
        () => call(),
        () => broken(),
        () => call({ apikey: p.secret, "user-agent": CHROME }),
        () => call({ apikey: p.pub }, { path: "/fail" }),
        () => call({ apikey: p.cron }),
      ]
    ) for (let i = 0; i < 100; i++) await send();
    advance(11);
    await call();
  } finally {
    Object.assign(console, { info, warn, error });
  }
  assert.deepEqual([
    ...new Set(lines.map(({ code, key, event }) => code ?? key?.name ?? event)),
  ], [
    "missing_api_key",
    "misconfigured",
    "secret_key_in_browser",
    "default",
    "internal_error",
    "cron",
    "logs_dropped",
  ]);
  assert.ok(lines.length < 50);
});

scenario(
  "an exception is logged without an app key or a URL's password",
  async (p) => {
    const [password, random] = [12, 24].map((bytes) =>
      randomBytes(bytes).toString("hex")
    );
    await p.serve("anyone", {}, () => {
      throw new Error(
        `postgresql://postgres:${password}@db.example:5432/postgres refused acme_${random}`,
      );
    })();
    assert.match(p.events[0].message, /db\.example:5432\/postgres refused/);
    assertNoLeak(p.events[0].message, [password, random]);
  },
);

scenario("an exception is logged without user.jwtSecret", async (p) => {
  const { jwtSecret } = p.keys;
  await p.serve(
    { allow: "anyone", user: { jwtSecret } },
    {},
    () => Promise.reject(new Error(`not ${jwtSecret}`)),
  )();
  assertNoLeak(p.events[0].message, [jwtSecret]);
});
