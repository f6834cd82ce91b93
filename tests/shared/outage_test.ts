import assert from "node:assert/strict";
import {
  ANY_KEY,
  both,
  expect,
  offline,
  outcome,
  scenario,
  startProject,
} from "../support/project.ts";
import { never, pause } from "../support/time.ts";

const DOWN = "503 upstream_unavailable";
/** Each upstream: its path's last part, and a policy, an environment and tokens that need it. */
const upstreams = {
  "Auth": (p) => ["user", {}, {}, p.hsToken],
  "Auth under checkSession": (
    p,
  ) => ["user", { checkSession: true }, {}, p.token],
  "the project's JWKS": (
    p,
  ) => ["jwks.json", {}, { SUPABASE_JWKS: "" }, p.token],
  "a third party's JWKS": (
    p,
  ) => ["third.json", { issuers: [p.issuer] }, {}, p.thirdToken],
};
const faults = {
  "a 502": () => new Response("<html>Bad gateway</html>", { status: 502 }),
  "a 429": () =>
    Response.json({ error_code: "over_request_rate_limit" }, { status: 429 }),
  "a redirect": () =>
    new Response(null, { status: 307, headers: { location: "/elsewhere" } }),
  "a page of HTML": () => new Response("<html>Parked</html>"),
  "the wrong JSON": () => Response.json({ keys: "none" }),
};

function arrange(p, upstream) {
  const [name, user, env, token] = upstream(p);
  const call = p.serve({ allow: ANY_KEY, user }, env, offline);
  return {
    name,
    call,
    asUser: async (key = p.pub) => call(both(key, await token())),
  };
}

for (const [title, upstream] of Object.entries(upstreams)) {
  for (const [fault, answer] of Object.entries(faults)) {
    scenario(
      `${fault} from ${title} is a 503, is not hammered, and passes`,
      async (p, advance) => {
        const { name, call, asUser } = arrange(p, upstream);
        p.faults[name] = answer;
        for (let i = 0; i < 10; i++) await expect(asUser(), DOWN);
        assert.equal(p.calls(name).length, 3);
        await expect(call({ apikey: p.pub }), "anon");

        advance(4);
        await Promise.all([1, 2, 3].map(() => expect(asUser(), DOWN)));
        assert.deepEqual([p.calls(name).length, p.calls("elsewhere").length], [
          4,
          0,
        ]);

        delete p.faults[name];
        advance(4);
        await expect(asUser(), "authenticated");
        await expect(asUser(), "authenticated");
      },
    );
  }

  scenario(
    `a refused connection to ${title} is a 503, is not hammered, and passes`,
    async (p, advance) => {
      const gone = await startProject();
      gone.close();
      const { asUser } = arrange(p, upstream);
      const realFetch = fetch;
      let tries = 0;
      globalThis.fetch = (_, init) => (tries++, realFetch(gone.url, init));
      try {
        for (let i = 0; i < 10; i++) await expect(asUser(), DOWN);
      } finally {
        globalThis.fetch = realFetch;
      }
      assert.equal(tries, 3);
      advance(4);
      await expect(asUser(), "authenticated");
    },
  );
}

scenario(
  "a hang is a 503 within 5 s, holds up nobody else, and passes",
  async () => {
    const halfABody = () =>
      new Response(
        new ReadableStream({
          start: (out) => out.enqueue(new Uint8Array([123])),
        }),
      );
    const cases = Object.values(upstreams).flatMap((
      upstream,
    ) => [[upstream, never], [upstream, halfABody]]);
    const projects = await Promise.all(cases.map(() => startProject()));
    await Promise.all(cases.map(async ([upstream, hang], index) => {
      const p = projects[index];
      const { name, call, asUser } = arrange(p, upstream);
      p.faults[name] = p.faults.settings = hang;
      // The secret key's own wait for the gateway counts towards the 5 s.
      const waiting = [outcome(asUser()), outcome(asUser(p.secret))];
      assert.equal(
        await Promise.race([outcome(call({ apikey: p.pub })), ...waiting]),
        "anon",
      );
      assert.deepEqual(
        await Promise.race([Promise.all(waiting), pause(5300)]),
        [DOWN, DOWN],
      );
      delete p.faults[name];
      await expect(asUser(), "authenticated");
      p.close();
    }));
  },
);

scenario(
  "tokens that verify here are unaffected by Auth's outage",
  async (p) => {
    const call = p.serve("user");
    p.faults.user = p.faults["jwks.json"] = faults["a 502"];
    for (let i = 0; i < 4; i++) {
      await expect(
        call(both(p.pub, await p.hsToken())),
        DOWN,
      );
    }
    await expect(call(both(p.pub, p.user)), "authenticated");
  },
);

scenario("one failed call is not remembered", async (p) => {
  const call = p.serve("user");
  const headers = both(p.pub, await p.hsToken());
  p.faults.user = faults["a 502"];
  await expect(call(headers), DOWN);
  delete p.faults.user;
  await expect(call(headers), "authenticated");
});

scenario(
  "tokens that a proxy chokes on do not pause the checks for others",
  async (p) => {
    const call = p.serve("user");
    p.faults.user = () => new Response("Header too large", { status: 431 });
    for (let i = 0; i < 5; i++) {
      await expect(
        call(both(p.pub, await p.hsToken())),
        DOWN,
      );
    }
    delete p.faults.user;
    await expect(call(both(p.pub, await p.hsToken())), "authenticated");
  },
);
