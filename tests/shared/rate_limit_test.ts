import assert from "node:assert/strict";
import { addressReader } from "../../shared/http/client_address.ts";
import {
  ANY_KEY,
  both,
  expect,
  from,
  offline,
  scenario,
} from "../support/project.ts";
import { never } from "../support/time.ts";

const RPC = "keygate_rate_limit";
const limited = (more = {}, allow = ANY_KEY) => ({
  allow,
  rateLimit: { requests: 5, perSeconds: 60, ...more },
});
const addressOf = (headers, url = "http://kong:8000", proxies = 0) =>
  addressReader(url, proxies)(new Request(url, { headers }));

/** Records what Postgres is asked to count. */
function buckets(p) {
  const asked = [];
  p.rpcs[RPC] = ({ bucket }, { role }) => {
    assert.equal(role, "service_role");
    assert.match(bucket, /^[0-9a-f]{64}$/);
    asked.push(bucket);
    return 0;
  };
  return asked;
}

scenario("who shares a count", async (p) => {
  const asked = buckets(p);
  const call = p.serve(limited({}, "anyone"), {}, offline);
  const anonymous = () =>
    p.token({ sub: crypto.randomUUID(), is_anonymous: true });
  const groups = [
    [{ ...both(p.pub, p.user), ...from("192.0.2.1") }, {
      ...both(p.mobile, await p.token()),
      ...from("192.0.2.2"),
    }, both(p.secret, p.user)],
    [both(p.pub, await p.token({ sub: "another" }))],
    [
      from("192.0.2.1"),
      {
        apikey: p.pub,
        ...from("198.51.100.7, 192.0.2.1"),
        "cf-connecting-ip": "198.51.100.8",
      },
      { ...both(p.mobile, await anonymous()), ...from("192.0.2.1") },
    ],
    [{ apikey: p.pub, ...from("192.0.2.2") }],
    [{ apikey: p.secret, ...from("192.0.2.1") }, {
      apikey: p.secret,
      ...from("192.0.2.2"),
    }],
    [{ apikey: p.cron }],
    [
      { apikey: p.pub },
      { apikey: p.pub, ...from("unknown") },
      both(p.pub, await anonymous()),
    ],
    [{ apikey: p.mobile }],
  ];
  const counts = [];
  for (const group of groups) {
    for (const headers of group) {
      assert.equal((await call(headers)).status, 200);
    }
    counts.push(...new Set(asked.splice(0)));
  }
  assert.deepEqual([counts.length, new Set(counts).size], [
    groups.length,
    groups.length,
  ]);
});

scenario("on hosted, only cf-connecting-ip tells callers apart", async (p) => {
  const asked = buckets(p);
  const realFetch = fetch;
  const SUPABASE_URL = "https://project.supabase.co";
  globalThis.fetch = (url, init) =>
    realFetch(p.url + new URL(url).pathname, init);
  try {
    const call = p.serve(limited(), { SUPABASE_URL }, offline);
    for (const [real, forged] of [[1, 1], [1, 2], [2, 2]]) {
      await call({
        apikey: p.pub,
        "cf-connecting-ip": `192.0.2.${real}`,
        ...from(`198.51.100.${forged}`),
      });
    }
  } finally {
    globalThis.fetch = realFetch;
  }
  assert.deepEqual(asked.map((bucket) => asked.indexOf(bucket)), [0, 0, 2]);
  assert.equal(addressOf(from("192.0.2.1"), SUPABASE_URL), undefined);
});

Deno.test("every spelling of an address, or of a /64, counts as one", () => {
  const groups = [
    ["192.0.2.1", "192.0.2.1:443", "::ffff:192.0.2.1", "[::FFFF:c000:201]:80"],
    ["192.0.2.2"],
    [
      "2001:db8:0:1::1",
      "2001:0DB8:0000:0001:ffff:1:2:3",
      "[2001:db8::1:0:0:0:9]:443",
    ],
    ["2001:db8:0:2::1"],
    ["2001:db8::1", "2001:db8::"],
    ["", "unknown", "999.0.0.1", "1::2::3", "::1]/x"],
  ].map((
    group,
  ) => [
    ...new Set(
      group.map((text) => addressOf(from(text))),
    ),
  ]);
  assert.deepEqual([groups.flat().length, new Set(groups.flat()).size], [
    groups.length,
    groups.length,
  ]);
  assert.deepEqual(groups.at(-1), [undefined]);
});

scenario(
  "each function has its own count, which no path gets round",
  async (p) => {
    const asked = buckets(p);
    const [plain, named] = [{}, { SUPABASE_FUNCTION_SLUG: "one" }].map((env) =>
      p.serve(limited(), env, offline)
    );
    for (
      const [call, path] of [[plain, "/one"], [plain, "/one/x?y"], [
        named,
        "/two",
      ], [plain, "/two"]]
    ) {
      await call({ apikey: p.pub }, { path });
    }
    assert.deepEqual(asked.map((bucket) => asked.indexOf(bucket)), [
      0,
      0,
      0,
      3,
    ]);
  },
);

scenario("by overrides the caller, unless it has no answer", async (p) => {
  const asked = buckets(p);
  const call = p.serve(
    limited({ by: (_, caller) => Promise.resolve(caller.user?.claims.team) }),
    {},
    offline,
  );
  for (
    const [sub, team] of [["a", "red"], ["b", "red"], ["a", "blue"], ["a"], [
      "b",
    ]]
  ) {
    await call(both(p.pub, await p.token({ sub, team })));
  }
  assert.deepEqual(asked.map((bucket) => asked.indexOf(bucket)), [
    0,
    0,
    2,
    3,
    4,
  ]);
  await expect(
    p.serve(limited({ by: () => JSON.parse("{") }))({ apikey: p.pub }),
    "500 internal_error",
  );
});

scenario(
  "a blocked caller costs no more queries until the window ends",
  async (p, advance) => {
    p.rpcs[RPC] = () => 29.5;
    const call = p.serve(limited());
    const { status, headers } = await call({ apikey: p.pub });
    assert.deepEqual([
      status,
      headers.get("retry-after"),
      headers.get("access-control-expose-headers"),
    ], [429, "30", "Retry-After"]);
    advance(20);
    p.rpcs[RPC] = () => 0;
    for (let i = 0; i < 20; i++) {
      assert.ok(
        Number(
          (await call({ apikey: p.pub })).headers.get("retry-after") ?? NaN,
        ) <= 10,
      );
    }
    assert.deepEqual([p.calls(RPC).length, p.calls("probe").length], [1, 0]);
    await expect(call({ apikey: p.mobile }), "anon");
    advance(10);
    await expect(call({ apikey: p.pub }), "anon");
  },
);

scenario(
  "refused credentials cost no query, and nor does a function without the options",
  async (p) => {
    const call = p.serve({ ...limited({}, "user"), recordUsage: true });
    for (
      const headers of [
        {},
        { apikey: "wrong" },
        { apikey: p.pub },
        both(p.pub, "junk"),
      ]
    ) await call(headers);
    await expect(p.serve("user")(both(p.pub, p.user)), "authenticated");
    assert.deepEqual(
      [RPC, "keygate_record_usage", "settings"].flatMap(p.calls),
      [],
    );
  },
);

scenario(
  "with no answer from Postgres, the request is admitted and logged, or refused",
  async (p) => {
    const readOnly = () => Response.json({ code: "25006" }, { status: 405 });
    for (
      const fault of [
        never,
        readOnly,
        () => new Response("", { status: 502 }),
        () => Response.json({}),
      ]
    ) {
      p.faults[RPC] = fault;
      await Promise.all([
        expect(p.serve(limited())({ apikey: p.pub }), "anon"),
        expect(
          p.serve(limited({ whenUnavailable: "refuse" }))({ apikey: p.pub }),
          "503 upstream_unavailable",
        ),
      ]);
      assert.equal(
        p.events.splice(0).filter(({ event }) => event === "rate_limit_skipped")
          .length,
        1,
      );
    }
  },
);

scenario("no secret key, or no migration, is misconfigured", async (p) => {
  const noSecret = { SUPABASE_SECRET_KEYS: "", SUPABASE_SERVICE_ROLE_KEY: "" };
  await expect(
    p.serve(limited(), noSecret)({ apikey: p.pub }),
    "500 misconfigured",
  );
  assert.match(p.events.at(-1).message, /secret key/);
  for (const [code, status] of [["PGRST202", 404], ["42501", 403]]) {
    p.faults[RPC] = () => Response.json({ code }, { status });
    await expect(p.serve(limited())({ apikey: p.pub }), "500 misconfigured");
    assert.match(p.events.at(-1).message, /migration/);
  }
});

for (
  const [title, fault] of Object.entries({
    "answers": undefined,
    "hangs": never,
  })
) {
  scenario(
    `a burst gets the limit and costs as many queries, when Postgres ${title}`,
    async (p, advance) => {
      buckets(p);
      p.faults[RPC] = fault;
      const call = p.serve(limited(), {}, offline);
      const answers = await Promise.all(
        Array.from({ length: 200 }, () => call({ apikey: p.pub })),
      );
      assert.deepEqual([
        answers.filter(({ ok }) => ok).length,
        p.calls(RPC).length,
      ], [5, 5]);
      assert.match(answers[199].headers.get("retry-after"), /^(5\d|60)$/);
      delete p.faults[RPC];
      await expect(call({ apikey: p.mobile }), "anon");
      await expect(call({ apikey: p.pub }), "429 rate_limited");
      advance(61);
      await expect(call({ apikey: p.pub }), "anon");
    },
  );
}

scenario("a request that an outage refused uses up nothing", async (p) => {
  const call = p.serve(limited({ whenUnavailable: "refuse" }), {}, offline);
  p.faults[RPC] = () => new Response(null, { status: 502 });
  for (let i = 0; i < 8; i++) {
    await expect(call({ apikey: p.pub }), "503 upstream_unavailable");
  }
  p.faults[RPC] = () => Response.json(0);
  await expect(call({ apikey: p.pub }), "anon");
});

scenario(
  "only what the operator must mend is misconfigured, and the log says what",
  async (p) => {
    for (
      const [code, cause] of [
        ["PGRST106", /^(?!.*migration).*does not expose the schema public/],
        ["PGRST202", /function is missing/],
        ["42P01", /table is missing/],
        ["3F000", /schema is missing/],
        ["42501", /lacks a grant/],
        ["PGRST301"],
        ["PGRST002"],
        ["42P05"],
        [undefined],
      ]
    ) {
      p.faults[RPC] = () => Response.json({ code }, { status: 404 });
      await expect(
        p.serve(limited(), {}, offline)({ apikey: p.pub }),
        cause ? "500 misconfigured" : "anon",
        code,
      );
      assert.match(p.events.splice(0)[0].message, cause ?? /gave no answer/);
    }
  },
);

Deno.test("proxies of one's own are looked past, and nothing that a caller wrote", () => {
  const [forged, client, proxy, inner] = [1, 2, 3, 4].map((n) =>
    `192.0.2.${n}`
  );
  const hosted = "https://project.supabase.co";
  // deno-fmt-ignore
  for (const [hops, url, proxies, expected] of [
    [[forged, client, proxy], undefined, 1, client],
    [[forged, client, proxy, inner], undefined, 2, client],
    [[proxy], undefined, 1, proxy],
    [["junk", proxy], undefined, 1, proxy],
    [[forged, client, proxy, inner], hosted, 1, client],
    [[proxy, forged, client, proxy], hosted, 1, client],
    [[forged, client], hosted, 1, client],
    [[forged, client], hosted, 0, proxy],
  ]) {
    const headers = { ...from(hops.join(", ")), "cf-connecting-ip": proxy };
    assert.equal(addressOf(headers, url, proxies), addressOf(from(expected)), `${hops}`);
  }
});

scenario(
  "rateLimit.proxies tells apart the callers behind one proxy",
  async (p) => {
    const asked = buckets(p);
    const call = p.serve(limited({ proxies: 1 }), {}, offline);
    for (const client of [1, 2, 1]) {
      await call({
        apikey: p.pub,
        ...from(`192.0.2.${client}, 198.51.100.1`),
      });
    }
    assert.deepEqual(asked.map((bucket) => asked.indexOf(bucket)), [0, 1, 0]);
  },
);
