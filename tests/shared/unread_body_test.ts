// A refused request's body is read and dropped, since the platform holds the answer back otherwise.
import assert from "node:assert/strict";
import { environmentOf } from "../../tools/local/gateway/keys.ts";
import { both, entry, expect, offline, scenario } from "../support/project.ts";
import { never } from "../support/time.ts";
import { chunks, upload } from "../support/uploads.ts";

const REFUSED = "401 user_required";
const MIB = 1024 * 1024;

// deno-fmt-ignore
const refusals = {
  "no key": () => [{}, "401 missing_api_key"],
  "a key that may not call": (p) => [{ apikey: p.pub }, "403 key_not_allowed", "secret"],
  "an expired token": async (p) => [both(p.pub, await p.token({ exp: 1 })), "401 expired_token"],
  "a broken environment": (p) => [{ apikey: p.pub }, "500 misconfigured", "user", { SUPABASE_URL: "" }],
  "a handler that throws": (p) => [both(p.pub, p.user), "500 internal_error", "user", {}, () => Promise.reject(new Error("no"))],
};
for (const [name, arrange] of Object.entries(refusals)) {
  scenario(`an upload is read to its end after ${name}`, async (p) => {
    const [headers, expected, policy = "user", ...rest] = await arrange(p);
    const { init, seen } = upload(chunks(48));
    await expect(p.serve(policy, ...rest)(headers, init), expected);
    assert.ok(seen.ended);
  });
}

scenario("an admitted upload is left to the handler", async (p) => {
  const { init, seen } = upload(chunks(2));
  await expect(
    p.serve("publishable", {}, offline)({ apikey: p.pub }, init),
    "anon",
  );
  assert.equal(seen.pulls, 0);
});

scenario("an endless upload is given up after 32 MiB", async (p) => {
  const chunk = new Uint8Array(MIB);
  const { init, seen } = upload(() => chunk);
  await expect(p.serve("user")({ apikey: p.pub }, init), REFUSED);
  assert.deepEqual(seen, { pulls: 33, ended: false, cancelled: true });
});

scenario("a slow upload is given up after 10 s", async (p, advance) => {
  const { init, seen } = upload(() => (advance(1), new Uint8Array(1)));
  await expect(p.serve("user")({ apikey: p.pub }, init), REFUSED);
  assert.ok(seen.cancelled && seen.pulls <= 10 && seen.pulls > 5);
});

scenario("a silent upload is given up after 2 s", async (p) => {
  const { setTimeout: real } = globalThis;
  const waits = [];
  globalThis.setTimeout = (run, wait) => (waits.push(wait), real(run, 1));
  try {
    const call = p.serve("user");
    await expect(call({ apikey: p.pub }, { method: "POST" }), REFUSED);
    assert.deepEqual(waits, [], "a request with no body waits for nothing");
    const { init, seen } = upload(never);
    await expect(call({ apikey: p.pub }, init), REFUSED);
    assert.deepEqual([waits, seen.cancelled], [[2000], true]);
  } finally {
    globalThis.setTimeout = real;
  }
});

scenario("a body that cannot be read changes no refusal", async (p) => {
  const broken = upload(() => Promise.reject(new Error("reset")));
  await expect(p.serve("user")({ apikey: p.pub }, broken.init), REFUSED);
  const holding = (request) => {
    request.body.getReader();
    throw new Error("no");
  };
  await expect(
    p.serve("user", {}, holding)(both(p.pub, p.user), upload(never).init),
    "500 internal_error",
  );
});

scenario("a client that reads only after sending gets its 401", async (p) => {
  const env = environmentOf(p.keys, p.url);
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    entry.guard({ allow: "user", env, log: false }, offline),
  );
  const connection = await Deno.connect(server.addr);
  try {
    const size = 24 * MIB;
    const writer = connection.writable.getWriter();
    await writer.write(new TextEncoder().encode(
      `POST / HTTP/1.1\r\nhost: a\r\ncontent-length: ${size}\r\n\r\n`,
    ));
    await writer.write(new Uint8Array(size));
    const { value } = await connection.readable.getReader().read();
    assert.match(new TextDecoder().decode(value), /^HTTP\/1.1 401/);
  } finally {
    connection.close();
    await server.shutdown();
  }
});
