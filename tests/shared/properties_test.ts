import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";
import { newKey } from "../../tools/lib/keys.ts";
import { environmentOf, sign } from "../../tools/local/gateway/keys.ts";
import {
  ANY_KEY,
  assertNoLeak,
  CHROME,
  offline,
  outcome,
  scenario,
  UPGRADE,
} from "../support/project.ts";

const check = (...args) =>
  fc.assert(fc.asyncProperty(...args), { seed: 20261220, numRuns: 400 });
const headerText = fc.string({
  unit: fc.integer({ min: 32, max: 255 }).map((code) =>
    String.fromCharCode(code)
  ),
});
const RULES = [
  "publishable",
  "secret",
  "user",
  "anyone",
  "secret:cron",
  "secret:def*",
  "publishable:mobile",
];
const rules = fc.uniqueArray(fc.constantFrom(...RULES), { minLength: 1 });
const secretsOf = (p) => [p.secret, p.cron, p.service];
const keysOf = (p) => [...secretsOf(p), p.pub, p.mobile, p.anon];

/** One character changed, added or dropped, or the end cut off. */
const edited = (keys) =>
  fc.tuple(
    fc.constantFrom(...keys),
    fc.nat(),
    fc.constantFrom(0, 1, 999),
    fc.constantFrom("", ..."aZ0_-.=,"),
  )
    .map(([key, at, cut, text]) =>
      key.slice(0, at % (key.length + 1)) + text +
      key.slice(at % (key.length + 1) + cut)
    )
    .filter((text) => !keys.includes(text));

/** Requests made of the given keys, near misses, tokens of every role, and noise. */
async function requests(p, keys) {
  const tokens = await Promise.all([
    p.user,
    newKey("secret"),
    p.hsToken(),
    p.token({ role: "service_role" }),
    p.hsToken({ role: "service_role" }),
    p.token({ role: "service_role", sub: undefined }),
    sign({ role: "service_role" }, p.keys.jwtSecret),
    sign({ role: "anon" }, p.keys.jwtSecret),
  ]);
  const key = fc.constantFrom(...keys);
  const value = fc.oneof(
    key,
    fc.constantFrom(...tokens),
    edited(keysOf(p)),
    headerText,
  );
  const scheme = fc.constantFrom("Bearer ", "Bearer ", "bearer ", "", "Basic ");
  const headers = fc.record({
    apikey: fc.oneof(key, value),
    authorization: fc.tuple(scheme, value).map((parts) => parts.join("")),
    "user-agent": fc.oneof(headerText, headerText, fc.constant(CHROME)),
    upgrade: fc.constant(UPGRADE.upgrade),
  }, { requiredKeys: [] });
  const query = fc.record({ apikey: value, access_token: value }, {
    requiredKeys: [],
  });
  return fc.tuple(
    headers,
    query.map((fields) => ({ path: `/probe?${new URLSearchParams(fields)}` })),
  );
}

scenario(
  "without a configured secret key, nothing gives service_role",
  async (p) => {
    const seen = new Set();
    await check(
      rules,
      await requests(p, [p.pub, p.mobile, p.anon]),
      async (allow, request) => {
        seen.add(
          await outcome(p.serve({ allow, webSocket: true })(...request)),
        );
        assert.ok(!seen.has("service_role"));
      },
    );
    assert.ok(
      seen.has("anon") && seen.has("authenticated"),
      "the requests never got in at all",
    );
  },
);

scenario("no edit of a valid key is admitted", async (p) => {
  const call = p.serve(ANY_KEY, {}, offline);
  await check(edited(keysOf(p)), fc.boolean(), async (text, asBearer) => {
    assert.equal(
      (await call(
        asBearer ? { authorization: `Bearer ${text}` } : { apikey: text },
      )).status,
      401,
    );
  });
});

scenario(
  "guard never throws, whatever the headers and the environment",
  async (p) => {
    const { SUPABASE_URL: _, ...usual } = environmentOf(p.keys, p.url);
    const names = [
      ...Object.keys(usual),
      "KEYGATE_SECRET_KEYS",
      "KEYGATE_LEGACY_KEYS",
      "KEYGATE_JWT_SECRET",
    ];
    const value = fc.oneof(
      fc.string({ unit: "binary" }),
      fc.json(),
      fc.anything(),
      edited(Object.values(usual)),
    );
    const env = fc.dictionary(fc.constantFrom(...names), value, { maxKeys: 2 });
    // No made-up URL may be one that could be called.
    const url = fc.constantFrom(
      p.url,
      p.url,
      p.url,
      p.url,
      "",
      "http://",
      "ftp://127.0.0.1",
      undefined,
    );
    await check(
      rules,
      env,
      url,
      await requests(p, keysOf(p)),
      async (allow, env, SUPABASE_URL, request) => {
        const call = p.serve(
          { allow, webSocket: true, admin: true },
          { ...env, SUPABASE_URL },
          offline,
        );
        assert.notEqual(await outcome(call(...request)), "500 internal_error");
      },
    );
  },
);

scenario("the order of rules never matters", async (p) => {
  const twoOrders = rules.chain((list) =>
    fc.tuple(
      fc.constant(list),
      fc.shuffledSubarray(list, { minLength: list.length }),
    )
  );
  await check(
    twoOrders,
    await requests(p, keysOf(p)),
    async (orders, request) => {
      const [first, second] = await Promise.all(
        orders.map(async (allow) =>
          (await p.serve(allow, {}, offline)(...request)).text()
        ),
      );
      assert.equal(first, second);
    },
  );
});

scenario(
  "no log line or refusal holds more than 6 random characters of a key",
  async (p) => {
    const piece = fc.tuple(
      fc.constantFrom(...keysOf(p)),
      fc.nat(40),
      fc.nat(40),
    ).map(([key, a, b]) => key.slice(-a - b - 1, -a || undefined));
    await check(
      rules,
      await requests(p, keysOf(p)),
      piece,
      async (allow, request, piece) => {
        const call = p.serve(
          { allow, webSocket: true },
          {},
          ({ url, headers }) => {
            throw new Error(`${piece} ${JSON.stringify([...headers])} ${url}`);
          },
        );
        const response = await call(...request);
        const events = p.events.splice(0);
        assert.ok(events.length > 0);
        assertNoLeak(
          JSON.stringify([
            events,
            [...response.headers],
            await response.text(),
          ]),
          keysOf(p),
        );
      },
    );
  },
);
