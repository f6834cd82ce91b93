import assert from "node:assert/strict";
import { base64url, decodeJwt } from "npm:jose@6.3.1";
import { userClaims } from "../../tools/local/gateway/keys.ts";
import {
  both,
  expect,
  from,
  offline,
  outcome,
  scenario,
} from "../support/project.ts";
import { pause } from "../support/time.ts";

const encode = (value) => base64url.encode(JSON.stringify(value));
const forged = (claims = {}, header = { alg: "HS256" }) =>
  `${encode(header)}.${encode({ ...userClaims(), ...claims })}.c2ln`;
const times = (count, run) => Promise.all(Array.from({ length: count }, run));
const sender = (p, call) => (token, address) =>
  call({ ...both(p.pub, token), ...address && from(address) });

for (const alg of ["HS256", "ES512"]) {
  scenario(
    `a burst of forged ${alg} tokens costs about 30 calls, and only its own address waits`,
    async (p, advance) => {
      const send = sender(p, p.serve("user", {}, offline));
      const header = { alg, kid: p.keys.signing[0].jwk.kid };
      const outcomes = await times(
        200,
        () => outcome(send(forged({}, header), "192.0.2.1")),
      );
      const calls = p.calls("user").length;
      assert.ok(calls >= 30 && calls <= 34, `${calls} calls`);
      assert.deepEqual(outcomes.sort(), [
        ...Array(calls).fill("401 invalid_token"),
        ...Array(200 - calls).fill("429 rate_limited"),
      ]);

      const limited = await send(await p.hsToken(), "192.0.2.1");
      assert.match(limited.headers.get("retry-after"), /^(5\d|60)$/);
      await expect(send(p.user, "192.0.2.1"), "authenticated");
      await expect(send(await p.hsToken(), "192.0.2.2"), "authenticated");
      advance(61);
      await expect(send(await p.hsToken(), "192.0.2.1"), "authenticated");
    },
  );
}

scenario(
  "real users behind one address are not refused for their number",
  async (p, advance) => {
    const send = sender(p, p.serve("user", {}, offline));
    await times(
      29,
      () => expect(send(forged(), "192.0.2.1"), "401 invalid_token"),
    );
    // The queue as a whole takes far longer than the 5 s that one answer may.
    p.faults.user = async ({ headers }) => {
      await pause(1);
      advance(0.1);
      return Response.json({
        id: decodeJwt(headers.get("authorization").slice(7)).sub,
      });
    };
    const tokens = await times(150, () => p.hsToken());
    await Promise.all(
      tokens.map((token) => expect(send(token, "192.0.2.1"), "authenticated")),
    );
  },
);

scenario("ended sessions and outages are no forgeries", async (p) => {
  const send = sender(p, p.serve("user", {}, offline));
  for (
    const [status, error_code, expected] of [[
      403,
      "session_not_found",
      "401 session_ended",
    ], [431, undefined, "503 upstream_unavailable"]]
  ) {
    p.faults.user = () => Response.json({ error_code }, { status });
    await times(
      40,
      async () => expect(send(await p.hsToken(), "192.0.2.1"), expected),
    );
  }
});

scenario("large forged tokens evict no user", async (p) => {
  const send = sender(p, p.serve("user", {}, offline));
  const token = await p.hsToken();
  await expect(send(token), "authenticated");
  const filler = Array(3000).fill({});
  for (let i = 0; i < 140; i++) {
    await expect(send(forged({ filler })), "401 invalid_token");
  }
  await expect(send(token), "authenticated");
  assert.equal(p.calls("user").length, 141);
});

scenario("the cache weighs a token by what it holds", async (p) => {
  const send = sender(p, p.serve("user", {}, offline));
  for (
    const [filler, calls] of [["x".repeat(9000), 0], [Array(3000).fill({}), 1]]
  ) {
    const tokens = await times(40, () => p.hsToken({ filler }));
    for (const token of tokens) await expect(send(token), "authenticated");
    const before = p.calls("user").length;
    await expect(send(tokens[0]), "authenticated");
    assert.equal(p.calls("user").length - before, calls);
  }
});

scenario(
  "under checkSession, a token that verifies here is not held up by its address",
  async (p) => {
    const send = sender(
      p,
      p.serve({ allow: "user", user: { checkSession: true } }, {}, offline),
    );
    await times(40, () => send(forged(), "192.0.2.1"));
    await expect(send(forged(), "192.0.2.1"), "429 rate_limited");
    await expect(send(p.user, "192.0.2.1"), "authenticated");
  },
);
