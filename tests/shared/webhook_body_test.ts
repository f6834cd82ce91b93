import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { webhook } from "../../shared/webhooks.ts";
import { environmentOf } from "../../tools/local/gateway/keys.ts";
import { entry, expect, offline, scenario } from "../support/project.ts";
import { BODY, newSecret, post, SENDERS, signed } from "../support/senders.ts";
import { never } from "../support/time.ts";

const TOO_LARGE = "413 body_too_large";
const secret = newSecret();
const echo = async (request) => new Response(await request.arrayBuffer());
const guarded = (p, handler) =>
  entry.guard({
    allow: webhook("github", secret),
    env: environmentOf(p.keys, p.url),
    log: false,
  }, handler);

/** A body that is made only as it is read. It ends when `next` gives nothing. */
function streamOf(next) {
  const seen = { pulls: 0, cancelled: false };
  const stream = new ReadableStream({
    async pull(controller) {
      const chunk = await next(seen.pulls++);
      if (chunk) controller.enqueue(chunk);
      else controller.close();
    },
    cancel: () => void (seen.cancelled = true),
  }, { highWaterMark: 0 });
  return { init: post(stream), seen };
}

scenario("the handler reads the very bytes that were signed", async (p) => {
  const bodies = [BODY, `\uFEFF${BODY}`, "", [0xff, 0xfe, 0, 0xc3, 0x28]].map((
    body,
  ) => Buffer.from(body));
  for (const name of SENDERS) {
    const call = p.serve({ allow: webhook(name, secret) }, {}, echo);
    for (const body of bodies) {
      const inPieces = streamOf((at) =>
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
  "an endless body is read no further than the limit, whatever Content-Length says",
  async (p) => {
    const call = p.serve(
      { allow: webhook("stripe", secret, { maxBytes: 1000 }) },
      {},
      offline,
    );
    const headers = await signed("stripe", secret);
    const endless = () => streamOf((at) => at < 1e4 && new Uint8Array(100));
    for (const length of ["", "5", "-1", "junk"]) {
      const { init, seen } = endless();
      await expect(
        call({ ...headers, "content-length": length }, init),
        TOO_LARGE,
      );
      assert.deepEqual(seen, { pulls: 11, cancelled: true });
    }
    for (
      const [sent, expected] of [
        [{ ...headers, "content-length": "1001" }, TOO_LARGE],
        [{}, "401 invalid_signature"],
        [{ "stripe-signature": "v1=00" }, "401 invalid_signature"],
        [{ "stripe-signature": "t=1" }, "401 invalid_signature"],
      ]
    ) {
      const { init, seen } = endless();
      await expect(call(sent, init), expected);
      assert.equal(seen.pulls, 0);
    }
  },
);

scenario(
  "a body that breaks off or stalls is refused, and never reaches the handler in part",
  async (p) => {
    const call = p.serve({ allow: webhook("telegram", secret) }, {}, offline);
    const headers = await signed("telegram", secret);
    const broken = streamOf((at) =>
      at ? Promise.reject(new Error("reset")) : new Uint8Array(1)
    );
    await expect(call(headers, broken.init), "401 invalid_signature");

    const { setTimeout: real } = globalThis;
    globalThis.setTimeout = (run, wait) => real(run, wait / 1000);
    try {
      const stalled = streamOf((at) => at ? never() : new Uint8Array(1));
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
