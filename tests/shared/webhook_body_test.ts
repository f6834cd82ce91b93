import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "npm:fast-check@5.0.1";
import { webhook } from "../../shared/webhooks.ts";
import { environmentOf } from "../../tools/local/gateway/keys.ts";
import {
  entry,
  expect,
  offline,
  outcome,
  scenario,
} from "../support/project.ts";
import { BODY, newSecret, post, SENDERS, signed } from "../support/senders.ts";
import { never, now } from "../support/time.ts";
import { chunks, upload } from "../support/uploads.ts";

const TOO_LARGE = "413 body_too_large";
const REFUSED = "401 invalid_signature";
const NO_ROOM = "503 upstream_unavailable";
const secret = newSecret();
const echo = async (request) => new Response(await request.arrayBuffer());
const guarded = (p, handler) =>
  entry.guard({
    allow: webhook("github", secret),
    env: environmentOf(p.keys, p.url),
    log: false,
  }, handler);

scenario("the handler reads the very bytes that were signed", async (p) => {
  const bodies = [BODY, `\uFEFF${BODY}`, "", [0xff, 0xfe, 0, 0xc3, 0x28]].map((
    body,
  ) => Buffer.from(body));
  for (const name of SENDERS) {
    const call = p.serve({ allow: webhook(name, secret) }, {}, echo);
    for (const body of bodies) {
      const inPieces = upload((at) =>
        at < body.length && new Uint8Array([body[at]])
      );
      for (const init of [post(new Uint8Array(body)), inPieces.init]) {
        const response = await call(await signed(name, secret, body), init);
        assert.deepEqual(Buffer.from(await response.arrayBuffer()), body, name);
      }
    }
  }
});

scenario(
  "bytes that decode to the same text do not share a signature",
  async (p) => {
    const call = p.serve({ allow: webhook("github", secret) }, {}, offline);
    const headers = await signed("github", secret, [0xff]);
    await expect(
      call(headers, post(new Uint8Array([0xfe]))),
      "401 invalid_signature",
    );
  },
);

scenario(
  "over a real connection, the handler's request keeps its method, URL, headers and form",
  async (p) => {
    const server = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      guarded(p, async (request) => {
        const { method, url, headers, bodyUsed, body } = request;
        const text = body && (await request.formData()).get("text");
        return Response.json([
          method,
          url,
          headers.get("x-event"),
          bodyUsed,
          text,
        ]);
      }),
    );
    try {
      const url = `http://127.0.0.1:${server.addr.port}/probe/route?a=1`;
      for (
        const [method, body, text] of [["PUT", "text=a+b", "a b"], [
          "GET",
          undefined,
          null,
        ]]
      ) {
        const headers = {
          ...await signed("github", secret, body ?? ""),
          "content-type": "application/x-www-form-urlencoded",
          "x-event": "push",
        };
        const response = await fetch(url, { method, headers, body });
        assert.deepEqual(await response.json(), [
          method,
          url,
          "push",
          false,
          text,
        ]);
      }
    } finally {
      await server.shutdown();
    }
  },
);

scenario(
  "a body may be maxBytes long, which is 5 MiB unless set, and no longer",
  async (p) => {
    for (
      const [name, options, size] of [
        ["github", {}, 5 * 1024 * 1024],
        ["stripe", { maxBytes: 10 }, 10],
        ["telegram", { maxBytes: 10 }, 10],
      ]
    ) {
      const call = p.serve(
        { allow: webhook(name, secret, options) },
        {},
        offline,
      );
      for (
        const [length, expected] of [[size, "anon"], [size + 1, TOO_LARGE]]
      ) {
        const body = new Uint8Array(length);
        const headers = await signed(name, secret, body);
        await expect(call(headers, post(body)), expected, name);
        await expect(
          call({ ...headers, "content-length": length }, post(body)),
          expected,
          name,
        );
      }
    }
  },
);

scenario(
  "a body over the limit is refused whatever Content-Length says, and read to its end",
  async (p) => {
    const call = p.serve(
      { allow: webhook("stripe", secret, { maxBytes: 1000 }) },
      {},
      offline,
    );
    const headers = await signed("stripe", secret);
    for (const length of ["", "5", "-1", "junk", "1001"]) {
      const { init, seen } = upload((at) => at < 50 && new Uint8Array(100));
      await expect(
        call({ ...headers, "content-length": length }, init),
        TOO_LARGE,
      );
      assert.ok(seen.ended);
    }
  },
);

/** Sends `count` chunks of 64 KiB, and ends the body only when it is told to. */
function unfinished(call, headers, count) {
  const [sent, ending] = [Promise.withResolvers(), Promise.withResolvers()];
  const { init, seen } = upload((at) =>
    chunks(count)(at) || (sent.resolve(), ending.promise)
  );
  const answer = call(headers, init);
  return { sent: sent.promise, seen, end: () => (ending.resolve(), answer) };
}

scenario(
  "a worker's rules together hold 32 MiB of unverified bodies, and answer 503 beyond it",
  async (p) => {
    const names = ["github", "stripe"];
    const calls = names.map((name) =>
      p.serve({ allow: webhook(name, secret) }, {}, offline)
    );
    const forged = await Promise.all(
      names.map((name) => signed(name, newSecret())),
    );
    // Twice, since each verdict must give its room back.
    for (let round = 0; round < 2; round++) {
      const flood = Array.from(
        { length: 12 },
        (_, at) => unfinished(calls[at % 2], forged[at % 2], 64),
      );
      await Promise.all(flood.map(({ sent }) => sent));
      const outcomes = await Promise.all(
        flood.map(({ end }) => outcome(end())),
      );
      // Eight bodies of 4 MiB fit, if their last pages have no room to spare.
      const kept = outcomes.filter((one) => one === REFUSED).length;
      assert.ok(kept === 7 || kept === 8, `${kept} were kept`);
      assert.equal(outcomes.filter((one) => one === NO_ROOM).length, 12 - kept);
      assert.ok(flood.every(({ seen }) => seen.ended));
    }
  },
);

scenario(
  "one maxBytes fits even if it is more, and a full worker still refuses by the headers first",
  async (p) => {
    const serve = (name, options) =>
      p.serve({ allow: webhook(name, secret, options) }, {}, offline);
    const large = unfinished(
      serve("telegram", { maxBytes: 33 * 2 ** 20 }),
      await signed("telegram", secret),
      33 * 16,
    );
    await large.sent;
    const right = await signed("stripe", secret);
    for (
      const [name, headers, expected] of [
        ["stripe", right, NO_ROOM],
        ["stripe", { ...right, "content-length": 2 ** 30 }, TOO_LARGE],
        ["stripe", {}, REFUSED],
        ["stripe", { "stripe-signature": `t=${now()},v1=00` }, REFUSED],
        ["stripe", await signed("stripe", secret, BODY, now() - 900), REFUSED],
        ["asaas", await signed("asaas", "guess"), REFUSED],
        [
          "mercadopago",
          { "x-signature": `ts=${now()},v1=${"0".repeat(64)}` },
          REFUSED,
        ],
      ]
    ) {
      const { init, seen } = upload(chunks(2));
      await expect(
        serve(name)(headers, init),
        expected,
        JSON.stringify(headers),
      );
      assert.ok(seen.ended);
    }
    await expect(large.end(), "anon");
    await expect(serve("stripe")(right, post()), "anon");
  },
);

scenario(
  "a declared length takes no room, and a verified body takes none",
  async (p) => {
    const body = new Uint8Array(5 * 2 ** 20);
    const headers = {
      ...await signed("github", secret, body),
      "content-length": body.length,
    };
    const done = Promise.withResolvers();
    let entered;
    const call = p.serve(
      { allow: webhook("github", secret) },
      {},
      async (...args) => {
        entered.resolve("handled");
        await done.promise;
        return offline(...args);
      },
    );
    const silent = Array.from(
      { length: 8 },
      () => unfinished(call, headers, 0),
    );
    await Promise.all(silent.map(({ sent }) => sent));
    const answers = [];
    for (let count = 0; count < 8; count++) {
      entered = Promise.withResolvers();
      answers.push(call(headers, post(body)));
      assert.equal(
        await Promise.race([entered.promise, answers.at(-1)]),
        "handled",
      );
    }
    done.resolve();
    for (const answer of answers) await expect(answer, "anon");
    for (const { end } of silent) await expect(end(), REFUSED);
  },
);

scenario("a body is whole however it was cut into chunks", async (p) => {
  const call = p.serve({ allow: webhook("asaas", secret) }, {}, echo);
  const sizes = fc.array(fc.oneof(fc.nat(9), fc.nat(100_000)), {
    maxLength: 8,
  });
  await fc.assert(
    fc.asyncProperty(sizes, async (sizes) => {
      const parts = sizes.map((size, at) => Buffer.alloc(size, `${at}abcdef`));
      const response = await call(
        await signed("asaas", secret),
        upload((at) => parts[at]).init,
      );
      assert.ok(
        Buffer.concat(parts).equals(Buffer.from(await response.arrayBuffer())),
      );
    }),
    { seed: 20261220, numRuns: 60 },
  );
});

scenario(
  "a body that breaks off or stalls is refused, and never reaches the handler in part",
  async (p) => {
    const call = p.serve({ allow: webhook("telegram", secret) }, {}, offline);
    const headers = await signed("telegram", secret);
    const broken = upload((at) =>
      at ? Promise.reject(new Error("reset")) : new Uint8Array(1)
    );
    await expect(call(headers, broken.init), "401 invalid_signature");

    const { setTimeout: real } = globalThis;
    globalThis.setTimeout = (run, wait) => real(run, wait / 1000);
    try {
      const stalled = upload((at) => at ? never() : new Uint8Array(1));
      await expect(call(headers, stalled.init), "401 invalid_signature");
      assert.ok(stalled.seen.cancelled);
    } finally {
      globalThis.setTimeout = real;
    }
    assert.match(p.events.at(-1).message, /did not arrive whole/);
  },
);

scenario("the handler sees the sender hang up", async (p) => {
  const call = p.serve(
    { allow: webhook("github", secret) },
    {},
    ({ signal }) => Response.json(signal.aborted),
  );
  const init = { ...post(), signal: AbortSignal.abort() };
  assert.equal(
    await (await call(await signed("github", secret), init)).json(),
    true,
  );
});

scenario(
  "a body that was read before the guard is the function's fault",
  async (p) => {
    const request = new Request("http://localhost/probe", {
      headers: await signed("github", secret),
      ...post(),
    });
    await request.text();
    await expect(guarded(p, offline)(request), "500 misconfigured");
  },
);

scenario("the body of a key's caller is left alone", async (p) => {
  const call = p.serve(
    { allow: ["secret", webhook("stripe", secret, { maxBytes: 1 })] },
    {},
    echo,
  );
  assert.equal(await (await call({ apikey: p.secret }, post())).text(), BODY);
});
