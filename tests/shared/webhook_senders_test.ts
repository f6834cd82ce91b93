// Senders that sign more than a body, or nothing that a description can say.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { webhook } from "../../shared/webhooks.ts";
import {
  findSender,
  placesOf,
  SCHEME_NAMES,
} from "../../shared/webhooks/senders.ts";
import { assertNoLeak, expect, offline, scenario } from "../support/project.ts";
import {
  BODY,
  hmac,
  newEd25519,
  newSecret,
  post,
  signed,
} from "../support/senders.ts";
import { never, now } from "../support/time.ts";

const REFUSED = "401 invalid_signature";
const FORM = { "content-type": "application/x-www-form-urlencoded" };
const HOSTED = {
  SUPABASE_URL: "https://abcd.supabase.co",
  SUPABASE_FUNCTION_SLUG: "probe",
};
const PUBLIC = "https://abcd.supabase.co/functions/v1/probe";
const secret = newSecret();

const deliver = (
  p,
  allow,
  headers,
  path = "/probe",
  body = BODY,
  env = HOSTED,
) => p.serve({ allow }, env, offline)(headers, { ...post(body), path });
const twilio = async (text, hash = "SHA-1") => ({
  "x-twilio-signature": await hmac(secret, [text], "base64", hash),
});

Deno.test("each name stands for descriptions that a user could have written", () => {
  for (const name of SCHEME_NAMES) {
    const sender = findSender(name);
    assert.deepEqual(findSender(sender.schemes).schemes, sender.schemes);
  }
  assert.deepEqual(placesOf(findSender("twilio")), ["x-twilio-signature"]);
});

scenario(
  "Mercado Pago signs the id in the query, the request's id and the time",
  async (p) => {
    const whole = "id:123;request-id:r-1;";
    // deno-fmt-ignore
    for (const [start, query, requestId, expected, ts = now()] of [
    [whole, "data.id=123&type=payment", "r-1", "anon"],
    [whole, "data.id=123", "r-1", "anon", Date.now()],
    ["id:ORD1;request-id:r-1;", "data.id=ORD1", "r-1", "anon"],
    ["id:ord1;request-id:r-1;", "data.id=ORD1", "r-1", "anon"],
    ["request-id:r-1;", "", "r-1", "anon"],
    ["id:123;", "data.id=123", "", "anon"],
    [whole, "data.id=124", "r-1", REFUSED],
    [whole, "data.id=123", "r-2", REFUSED],
    [whole, "", "r-1", REFUSED],
    ["request-id:r-1;", "data.id=124", "r-1", REFUSED],
    ["request-id:r-1;", "data.id=&data.id=124", "r-1", REFUSED],
    [whole, "data.id=123&data.id=124", "r-1", REFUSED],
    [whole, "data.id=123;request-id:r-1", "", REFUSED],
    [whole, "data.id=123", "r-1", REFUSED, now() - 400],
    [whole, "data.id=123", "r-1", REFUSED, Date.now() - 400_000],
  ]) {
    const headers = {
      "x-signature": `ts=${ts},v1=${await hmac(secret, [`${start}ts:${ts};`])}`,
      ...requestId && { "x-request-id": requestId },
    };
    await expect(deliver(p, webhook("mercadopago", secret), headers, `/probe?${query}`), expected, `${start} ${query} ${ts}`);
  }
  },
);

scenario("Twilio signs the URL and each field of the form", async (p) => {
  const allow = webhook("twilio", secret);
  const many = (count) => "a=&".repeat(count - 1) + "a=";
  // deno-fmt-ignore
  for (const [fields, body, expected, type = FORM] of [
    ["Bodyé &From+1", "From=%2B1&Body=%C3%A9+%26", "anon"],
    ["B1a2", "a=2&B=1", "anon", { "content-type": "application/x-www-form-urlencoded; charset=UTF-8" }],
    ["To1To2To_3", "To=2&To_=3&To=1&To=2", "anon"],
    ["", "", "anon", {}],
    ["a", many(1000), "anon"],
    ["a", many(1001), REFUSED],
    ["Bodyhi", "Body=ho", REFUSED],
    ["Bodyhi", "Body=hi&Body=ho", REFUSED],
    ["Bodyhi", "Body=hi&Paid=1", REFUSED],
    ["Bodyhi", "?Body=hi", REFUSED],
    ["Bodyhi", "\uFEFFBody=hi", REFUSED],
    ["Bodyhi", "", REFUSED],
    ["Bodyhi", "Body=hi", REFUSED, { "content-type": "multipart/form-data; boundary=x" }],
    ["", '{"paid":true}', REFUSED, { "content-type": "application/json" }],
    ["", '{"paid":true}', REFUSED],
  ]) {
    for (const hash of ["SHA-1", "SHA-256"]) {
      const headers = { ...type, ...await twilio(PUBLIC + fields, hash) };
      await expect(deliver(p, allow, headers, "/probe", body), expected, body.slice(0, 40));
    }
  }
  const call = p.serve({ allow }, HOSTED, offline);
  await expect(
    call(await twilio(`${PUBLIC}?From=1`), { path: "/probe?From=1" }),
    "anon",
  );
});

scenario("Twilio's JSON counts by its hash in the signed URL", async (p) => {
  const query = `?bodySHA256=${
    createHash("sha256").update(BODY).digest("hex")
  }`;
  const headers = await twilio(PUBLIC + query);
  for (
    const [body, expected] of [[BODY, "anon"], ["{}", REFUSED], ["", REFUSED]]
  ) {
    await expect(
      deliver(p, webhook("twilio", secret), headers, `/probe${query}`, body),
      expected,
      body,
    );
  }
  const bare = {
    header: "x-twilio-signature",
    hash: "sha1",
    encoding: "base64",
    signs: "{url}",
    bodyHash: "bodySHA256",
  };
  await expect(
    deliver(p, webhook(bare, secret), headers, `/probe${query}`),
    "anon",
  );
  await expect(
    deliver(p, webhook(bare, secret), await twilio(PUBLIC)),
    REFUSED,
  );
});

scenario(
  "the signed URL is the public one, with the request's route and query",
  async (p) => {
    const own = "https://app.example/hooks";
    const forwarded = {
      "x-forwarded-host": "app.example",
      "x-forwarded-proto": "https",
    };
    // deno-fmt-ignore
    for (const [sentTo, path, expected, url, env] of [
    [`${PUBLIC}/sms?b=1&a=%20`, "/probe/sms?b=1&a=%20", "anon"],
    [`${PUBLIC}/sms`, "/functions/v1/probe/sms", "anon"],
    [`${PUBLIC}/`, "/probe/", "anon"],
    [`${PUBLIC}/probe`, "/probe/probe", "anon"],
    [`${PUBLIC}?name=o'x`, "/probe?name=o'x", "anon"],
    [PUBLIC.replace(".co/", ".co:443/"), "/probe", "anon"],
    [PUBLIC, "/probe", "anon", " "],
    [`${own}/sms?a=1`, "/probe/sms?a=1", "anon", own],
    [`${own}/sms?a=1`, "/probe/sms?a=1", "anon", `"${own}/sms?a=1"\n`],
    [`${own}/`, "/probe", "anon", `${own}/`],
    [own, "/probe", "anon", "https://app.example:8443/hooks"],
    ["https://api.example/functions/v1/probe", "/probe", "anon", undefined, { ...HOSTED, SUPABASE_PUBLIC_URL: "https://api.example/" }],
    ["https://app.example/functions/v1/probe", "/probe", "anon", undefined, {}],
    ["https://app.example/functions/v1/probe", "/probe", REFUSED],
    [PUBLIC, "/probe", REFUSED, own],
    [PUBLIC, "/probe/refund", REFUSED],
    [PUBLIC, "/probe/probe", REFUSED],
    [PUBLIC, "/probe?tenant=2", REFUSED],
    [`${own}?tenant=1`, "/probe?tenant=2", REFUSED, `${own}?tenant=1`],
    [`${PUBLIC}-2`, "/probe", REFUSED],
    [PUBLIC, "/probe", "500 misconfigured", undefined, { SUPABASE_PUBLIC_URL: "api.example" }],
  ]) {
    const headers = { ...forwarded, "x-square-hmacsha256-signature": await hmac(secret, [sentTo, BODY], "base64") };
    await expect(deliver(p, webhook("square", secret, { url }), headers, path, BODY, env), expected, `${sentTo} at ${path}`);
  }
    assert.ok(
      p.events.some(({ message }) => message.endsWith(`${PUBLIC}/refund`)),
    );
  },
);

scenario(
  "Discord signs with Ed25519, and its secret is the public key",
  async (p) => {
    const [app, other] = [await newEd25519(), await newEd25519()];
    const right = await app.sign();
    const signature = right["x-signature-ed25519"];
    const withSignature = (text) => ({ ...right, "x-signature-ed25519": text });
    // deno-fmt-ignore
    for (const [key, headers, expected] of [
    [app.key, right, "anon"],
    [[other.key, `"${app.key.toUpperCase()}"\n`], right, "anon"],
    [app.key, await other.sign(), REFUSED],
    [app.key, await app.sign("{}"), REFUSED],
    [app.key, await app.sign(BODY, now() - 400), REFUSED],
    [app.key, { ...right, "x-signature-timestamp": `${now() + 9}` }, REFUSED],
    ...[`${signature}0`, `${signature}zz`, signature.slice(2), "0".repeat(128), "f".repeat(128)].map((text) => [app.key, withSignature(text), REFUSED]),
    ["f".repeat(64), right, REFUSED],
    ...[undefined, "placeholder", app.key.slice(2), "0".repeat(64)].map((key) => [key, right, "500 misconfigured"]),
  ]) await expect(deliver(p, webhook("discord", key), headers), expected, JSON.stringify([key, headers]));
  },
);

scenario("Polar's secrets of both kinds admit, with no warning", async (p) => {
  const older = `polar_whs_${crypto.randomUUID()}!`;
  const allow = webhook("polar", [older, secret]);
  await expect(deliver(p, allow, await signed("polar", older)), "anon");
  await expect(deliver(p, allow, await signed("standard", secret)), "anon");
  assert.deepEqual(p.events, []);
  await expect(
    deliver(p, webhook("standard", secret), await signed("polar", secret)),
    REFUSED,
  );
});

scenario("Shopify's headers are known without their x- too", async (p) => {
  const [signature] = Object.values(await signed("shopify", secret));
  const headers = {
    "shopify-hmac-sha256": signature,
    "shopify-webhook-id": "s1",
  };
  const allow = [webhook("shopify", secret), "secret"];
  const { caller } = await (await deliver(p, allow, headers)).json();
  assert.deepEqual(caller.webhook, { scheme: "shopify", id: "s1" });
  await expect(deliver(p, allow, headers, "/probe", "{}"), REFUSED);
});

scenario(
  "a description can sign a header and a parameter, and then needs them",
  async (p) => {
    const allow = webhook({
      header: "x-sig",
      signs: "{header:X-Event}:{query:shop}:{body}",
    }, secret);
    for (
      const [text, event, path, expected] of [
        ["a:b:7:", "a:b", "/probe?shop=7", "anon"],
        ["paid:7:", "refunded", "/probe?shop=7", REFUSED],
        ["paid:7:", "paid", "/probe?shop=8", REFUSED],
        ["paid::", "paid", "/probe", REFUSED],
      ]
    ) {
      const headers = {
        "x-sig": await hmac(secret, [text, BODY]),
        "x-event": event,
      };
      await expect(deliver(p, allow, headers, path), expected, text);
    }
  },
);

scenario(
  "a secret in the URL is the rule's credential, and stays out of the log",
  async (p) => {
    const token = `${crypto.randomUUID()}+/=`;
    const allow = [webhook({ query: "token", fixed: true }, token), "secret"];
    const key = { apikey: p.secret };
    for (
      const [query, headers, expected] of [
        [`token=${token}`, {}, "anon"],
        [`a=1&token=${encodeURIComponent(token)}`, key, "anon"],
        ["", key, "service_role"],
        ["", { token }, "401 missing_api_key"],
        ["token=guess", key, REFUSED],
        ["token=", key, REFUSED],
        [`token=guess&token=${token}`, {}, REFUSED],
      ]
    ) {
      await expect(
        deliver(p, allow, headers, `/probe?${query}`),
        expected,
        query,
      );
    }
    const call = p.serve({ allow }, {}, ({ url }) => {
      throw new Error(`${url} ${new URL(url).searchParams}`);
    });
    await expect(
      call({}, { path: `/probe?token=${token}` }),
      "500 internal_error",
    );
    assertNoLeak(JSON.stringify(p.events), [token]);
    assert.throws(() => p.serve({ allow: [...allow, allow[0]] }), /two rules/);
  },
);

scenario(
  "of what verify returns, only true admits, and any throw is a 500",
  async (p) => {
    const proof = crypto.randomUUID();
    const throwing = (thrown) => () => {
      throw thrown;
    };
    for (
      const [verify, expected] of [
        [() => true, "anon"],
        [() => Promise.resolve(true), "anon"],
        ...[
          false,
          1,
          "true",
          {},
          undefined,
          new Response(),
          Promise.resolve("yes"),
        ].map((value) => [() => value, REFUSED]),
        [throwing(new Error(proof)), "500 internal_error"],
        [throwing(new Response()), "500 internal_error"],
        [() => Promise.reject(proof), "500 internal_error"],
      ]
    ) {
      const allow = webhook({ header: "X-Proof", verify });
      await expect(
        deliver(p, allow, { "x-proof": proof }),
        expected,
        `${verify}`,
      );
    }
    assertNoLeak(JSON.stringify(p.events), [proof]);
  },
);

scenario(
  "verify may read the request and spoil the bytes, and the handler still gets them",
  async (p) => {
    const allow = webhook({
      name: "acme",
      header: "x-proof",
      async verify(request, body) {
        const texts = [await request.text(), new TextDecoder().decode(body)];
        body.fill(0);
        return texts.every((text) => text === BODY);
      },
    });
    const call = p.serve(
      { allow },
      {},
      async (request, { caller }) =>
        Response.json([caller.webhook, await request.text()]),
    );
    assert.deepEqual(await (await call({ "x-proof": "1" }, post())).json(), [{
      scheme: "acme",
      id: null,
    }, BODY]);
  },
);

scenario(
  "verify is not asked without its header or about too large a body, nor awaited for ever",
  async (p) => {
    const check = { header: "x-proof", verify: assert.fail };
    const headers = { "x-proof": "1" };
    await expect(deliver(p, webhook(check), {}), REFUSED);
    await expect(
      deliver(p, [webhook(check), "secret"], { apikey: p.secret }),
      "service_role",
    );
    await expect(
      deliver(p, webhook(check, { maxBytes: 3 }), headers),
      "413 body_too_large",
    );

    const { setTimeout: real } = globalThis;
    globalThis.setTimeout = (run, wait) => real(run, wait / 1000);
    try {
      await expect(
        deliver(p, webhook({ ...check, verify: never }), headers),
        "503 upstream_unavailable",
      );
    } finally {
      globalThis.setTimeout = real;
    }
  },
);
