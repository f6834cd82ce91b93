// What every call to the project does, whichever client or part makes it.
import assert from "node:assert/strict";
import { inspect } from "node:util";
import {
  assertNoLeak,
  both,
  expect,
  IS_LEAN,
  scenario,
  startProject,
} from "../support/project.ts";
import { never, pause, until } from "../support/time.ts";

const ADMIN = { allow: "publishable", admin: true };
const LIMIT = { requests: 5, perSeconds: 60 };
const FUTURE = { code: "PGRST303", message: "JWT issued at future" };
const viaAdmin = async (_, { admin }) =>
  Response.json(await admin.rpc("probe"));
const answer = async (pending) => await (await pending).json();
const keysSent = (p, name = "probe") =>
  p.calls(name).map(({ headers }) => headers.get("apikey"));
/** Has the project give this answer a number of times, and then its own. */
const fail = (p, name, count, response) =>
  p.faults[name] = () => {
    if (--count === 0) delete p.faults[name];
    return response();
  };

scenario(
  "a new worker's admin waits for no check, with a rate limit or without",
  async (p) => {
    p.faults.settings = never;
    p.rpcs.keygate_rate_limit = () => 0;
    const { setTimeout: realTimeout } = globalThis;
    // Any wait for the check would now last for ever.
    globalThis.setTimeout = (run, ms) =>
      realTimeout(ms === 2000 ? () => {} : run, ms);
    try {
      for (const policy of [ADMIN, { ...ADMIN, rateLimit: LIMIT }]) {
        const { data } = await answer(
          p.serve(policy, {}, viaAdmin)({ apikey: p.pub }),
        );
        assert.equal(data.role, "service_role");
      }
    } finally {
      globalThis.setTimeout = realTimeout;
    }
  },
);

scenario(
  "a picked key that is deleted gives way to the next, at once and for good",
  async (p) => {
    const call = p.serve(ADMIN, {}, viaAdmin);
    await call({ apikey: p.pub });
    delete p.keys.secret.default;
    for (let i = 0; i < 2; i++) {
      assert.equal(
        (await answer(call({ apikey: p.pub }))).data.role,
        "service_role",
      );
    }
    assert.deepEqual(keysSent(p), [p.secret, p.secret, p.cron, p.cron]);
  },
);

scenario(
  "that holds while Auth is down, and for an answer with no body",
  async (p) => {
    const head = async (_, { admin }) =>
      Response.json(await admin.rpc("probe", {}, { head: true }));
    const [first, second] = [
      p.serve(ADMIN, {}, head),
      p.serve(ADMIN, {}, viaAdmin),
    ];
    delete p.keys.secret.default;
    assert.equal((await answer(first({ apikey: p.pub }))).status, 200);
    p.faults.settings = () => new Response(null, { status: 502 });
    assert.equal((await answer(second({ apikey: p.pub }))).status, 200);
  },
);

scenario("a caller's own key never gives way to another", async (p) => {
  const call = p.serve({ allow: "secret", admin: true }, {}, viaAdmin);
  await call({ apikey: p.cron });
  delete p.keys.secret.cron;
  assert.equal((await answer(call({ apikey: p.cron }))).status, 401);
  assert.deepEqual(keysSent(p), [p.cron, p.cron]);
});

scenario("a 401 that is not the gateway's repeats nothing", async (p) => {
  const call = p.serve(ADMIN, {}, viaAdmin);
  for (
    const body of [
      { code: "42501" },
      { code: "PGRST303", message: "JWT expired" },
      { message: "Invalid API key for the partner" },
      {},
    ]
  ) {
    p.faults.probe = () => Response.json(body, { status: 401 });
    assert.equal((await answer(call({ apikey: p.pub }))).status, 401);
  }
  assert.deepEqual(keysSent(p), Array(4).fill(p.secret));
  assert.ok(p.calls("settings").length <= 2, "each 401 cost a check");
});

scenario("a borrowed key that came back is used again", async (p, advance) => {
  const call = p.serve("anyone");
  delete p.keys.publishable.default;
  await expect(call(), "anon");
  p.keys.publishable.default = p.pub;
  advance(61);
  for (let i = 0; keysSent(p).at(-1) !== p.pub; i++) {
    assert.ok(i < 500);
    await expect(call(), "anon");
  }
});

scenario(
  "'JWT issued at future' is repeated, in the body or the header, but not for ever",
  async (p) => {
    const inHeader = {
      "www-authenticate":
        `Bearer error="invalid_token", error_description="${FUTURE.message}"`,
    };
    for (
      const response of [
        () => Response.json(FUTURE, { status: 401 }),
        () => new Response(null, { status: 401, headers: inHeader }),
      ]
    ) {
      fail(p, "probe", 2, response);
      await expect(p.serve("user")(both(p.pub, p.user)), "authenticated");
    }
    p.faults.probe = () => Response.json(FUTURE, { status: 401 });
    assert.equal(
      (await answer(p.serve(ADMIN, {}, viaAdmin)({ apikey: p.pub }))).error
        .code,
      "PGRST303",
    );
    assert.equal(p.calls("probe").length, 3 + 3 + 7);
  },
);

scenario(
  "the rate limit outlasts 'JWT issued at future', and a deleted key",
  async (p) => {
    p.rpcs.keygate_rate_limit = () => 30;
    const call = p.serve({
      allow: "publishable",
      rateLimit: { ...LIMIT, whenUnavailable: "refuse" },
    });
    fail(
      p,
      "keygate_rate_limit",
      5,
      () => Response.json(FUTURE, { status: 401 }),
    );
    await expect(call({ apikey: p.pub }), "429 rate_limited");
    delete p.keys.secret.default;
    await expect(call({ apikey: p.mobile }), "429 rate_limited");
    delete p.keys.secret.cron;
    p.keys.legacyEnabled = false;
    await expect(call(both(p.pub, p.user)), "500 misconfigured");
  },
);

scenario("no call follows a redirect to another origin", async (p) => {
  const other = await startProject();
  const names = [
    "probe",
    "keygate_rate_limit",
    "keygate_record_usage",
    "bucket",
    "users",
    "inner",
  ];
  for (const name of names) {
    p.faults[name] = () => Response.redirect(`${other.url}/caught`, 307);
  }
  const call = p.serve(
    { ...ADMIN, rateLimit: LIMIT, recordUsage: true },
    {},
    async (_, { admin }) => {
      const calls = [
        admin.rpc("probe"),
        admin.from("probe", { fetch }).insert({}),
      ];
      if (!IS_LEAN) {
        calls.push(
          admin.storage.listBuckets(),
          admin.auth.admin.createUser({}),
          admin.functions.invoke("inner"),
        );
      }
      return Response.json(
        (await Promise.all(calls)).every(({ error }) => error),
      );
    },
  );
  assert.equal(await answer(call({ apikey: p.pub })), true);
  await pause(50);
  assert.equal(
    names.filter((name) => p.calls(name).length > 0).length,
    IS_LEAN ? 3 : 6,
  );
  assert.deepEqual(other.calls("caught"), []);
  other.close();
});

scenario(
  "a redirect within the project is followed, though not in circles",
  async (p) => {
    p.faults.moved = async (request) =>
      Response.json([
        request.method,
        await request.text(),
        request.headers.get("apikey") === p.secret,
      ]);
    const call = p.serve(ADMIN, {}, viaAdmin);
    for (
      const [status, expected] of [[307, ["POST", "{}", true]], [302, [
        "GET",
        "",
        true,
      ]]]
    ) {
      p.faults.probe = () =>
        new Response(null, { status, headers: { location: "/moved" } });
      assert.deepEqual((await answer(call({ apikey: p.pub }))).data, expected);
    }
    p.faults.probe = ({ url }) => Response.redirect(url, 307);
    assert.equal((await answer(call({ apikey: p.pub }))).status, 307);
  },
);

scenario(
  "client options reach both clients, and not the module's own calls",
  async (p) => {
    p.rpcs.keygate_rate_limit = () => 0;
    let own = 0;
    const client = {
      db: { schema: "billing" },
      global: {
        headers: { "x-tenant": "7" },
        fetch: (...args) => (own++, fetch(...args)),
      },
    };
    await p.serve(
      { ...ADMIN, client, rateLimit: LIMIT },
      {},
      async (_, { supabase, admin }) =>
        Response.json([await supabase.rpc("probe"), await admin.rpc("probe")]),
    )({ apikey: p.pub });
    const seen = ["probe", "keygate_rate_limit"].flatMap(p.calls).map((
      { headers },
    ) => [headers.get("content-profile"), headers.get("x-tenant")]);
    assert.deepEqual([seen, own], [[["billing", "7"], ["billing", "7"], [
      "public",
      null,
    ]], 2]);
  },
);

scenario(
  "a query with a fetch or a token of its own keeps the rest of the caller",
  async (p) => {
    const token = await p.token({ sub: "another" });
    const call = p.serve("user", {}, async (_, { supabase }) =>
      Response.json([
        (await supabase.schema("public").from("probe", { fetch }).insert({}))
          .data.role,
        (await supabase.rpc("probe").setHeader(
          "authorization",
          `Bearer ${token}`,
        )).data.sub,
      ]));
    assert.deepEqual(await answer(call(both(p.mobile, p.user))), [
      "authenticated",
      "another",
    ]);
    assert.deepEqual(keysSent(p), [p.mobile, p.mobile]);
  },
);

scenario("printing a client shows no key and no token", async (p) => {
  let printed = "";
  await p.serve({ allow: "secret", admin: true }, {}, async (_, context) => {
    for (const client of [context.supabase, context.admin]) {
      await client.rpc("probe");
      const parts = [
        context,
        client,
        client.from("t").select(),
        client.auth,
        client.storage,
        client.functions,
        client.realtime,
        client.channel?.("room"),
      ];
      const options = { depth: 12, getters: true, showHidden: true };
      printed += Deno.inspect(parts, options) + inspect(parts, { depth: 12 });
    }
    return new Response();
  })(both(p.secret, p.user));
  assert.match(printed, /rest\/v1/);
  assertNoLeak(printed, [p.secret, p.user]);
});

Deno.test("what stands in for a key differs in each worker, so no caller can send it", async () => {
  const [one, other] = await Promise.all(
    [1, 2].map((n) => import(`../../shared/clients/transport.ts?${n}`)),
  );
  assert.notEqual(one.STAND_IN, other.STAND_IN);
});

scenario(
  "the Data API's own refusal is not repeated, even if the key has died since",
  async (p) => {
    p.faults.probe = () => Response.json({ code: "PT401" }, { status: 401 });
    p.faults.settings = () =>
      pause(50).then(() => new Response(null, { status: 401 }));
    await p.serve(ADMIN, {}, viaAdmin)({ apikey: p.pub });
    assert.deepEqual(keysSent(p), [p.secret]);
  },
);

scenario(
  "a check that began before a key's deletion does not clear it",
  async (p) => {
    const call = p.serve(ADMIN, {}, viaAdmin);
    fail(
      p,
      "settings",
      1,
      () =>
        until(() => p.calls("probe").length > 0).then(() => pause(50)).then(
          () => Response.json({}),
        ),
    );
    delete p.keys.secret.default;
    assert.equal(
      (await answer(call({ apikey: p.pub }))).data.role,
      "service_role",
    );
  },
);
