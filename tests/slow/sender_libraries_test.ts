// The schemes against their senders' own libraries. Where one can only verify, it vouches for the signature first.
import assert from "node:assert/strict";
import * as octokit from "npm:@octokit/webhooks-methods@6.0.0";
import { Paddle } from "npm:@paddle/paddle-node-sdk@3.10.0";
import "npm:@shopify/shopify-api@13.1.0/adapters/web-api";
import {
  ApiVersion,
  LogSeverity,
  shopifyApi,
} from "npm:@shopify/shopify-api@13.1.0";
import slack from "npm:@slack/bolt@5.2.0/dist/receivers/verify-request.js";
import { verifyKey } from "npm:discord-interactions@4.4.0";
import * as fc from "npm:fast-check@5.0.1";
import { WebhookSignatureValidator } from "npm:mercadopago@3.6.1";
import { webhooks as polar } from "npm:@polar-sh/sdk@1.0.1/2026-10";
import square from "npm:square@46.0.0";
import twilio from "npm:twilio@6.3.1";
import Razorpay from "npm:razorpay@2.9.8";
import { Webhook as Standard } from "npm:standardwebhooks@1.4.2";
import Stripe from "npm:stripe@23.4.0";
import { Webhook as Svix } from "npm:svix@1.99.1";
import { webhook } from "../../shared/webhooks.ts";
import { expect, offline, scenario } from "../support/project.ts";
import {
  BODY,
  hmac,
  newEd25519,
  newSecret,
  post,
  PROBE,
  signed,
} from "../support/senders.ts";
import { now } from "../support/time.ts";

const secret = newSecret();

const standard = (Signer, family, time = now()) => ({
  [`${family}-id`]: "msg_1",
  [`${family}-timestamp`]: `${time}`,
  [`${family}-signature`]: new Signer(secret).sign(
    "msg_1",
    new Date(time * 1000),
    BODY,
  ),
});

async function vouched(name, isValid) {
  assert.ok(!await isValid(await signed(name, newSecret())));
  const headers = await signed(name, secret);
  assert.ok(await isValid(headers));
  return headers;
}

const shopify = shopifyApi({
  apiKey: "app",
  apiSecretKey: secret,
  apiVersion: Object.values(ApiVersion)[0],
  hostName: "localhost",
  isEmbeddedApp: false,
  logger: { level: LogSeverity.Error },
});

const LIBRARIES = [
  ["stripe", "stripe", async () => ({
    "stripe-signature": await Stripe.webhooks.generateTestHeaderStringAsync({
      payload: BODY,
      secret,
    }),
  })],
  ["standardwebhooks", "standard", () => standard(Standard, "webhook")],
  ["svix", "standard", () => standard(Svix, "svix")],
  [
    "Octokit",
    "github",
    async () => ({ "x-hub-signature-256": await octokit.sign(secret, BODY) }),
  ],
  [
    "Razorpay's SDK",
    "razorpay",
    () =>
      vouched("razorpay", (headers) =>
        Razorpay.validateWebhookSignature(
          BODY,
          headers["x-razorpay-signature"],
          secret,
        )),
  ],
  [
    "Paddle's SDK",
    "paddle",
    () =>
      vouched(
        "paddle",
        (headers) =>
          new Paddle("unused").webhooks.isSignatureValid(
            BODY,
            secret,
            headers["paddle-signature"],
          ),
      ),
  ],
  [
    "Bolt",
    "slack",
    () =>
      vouched("slack", (headers) =>
        slack.isValidSlackRequest({
          signingSecret: secret,
          body: BODY,
          headers,
        })),
  ],
  ...["x-shopify", "shopify"].map((
    family,
  ) => [`Shopify's SDK, under ${family}- names`, "shopify", async () => {
    const renamed = (headers) => ({
      [`${family}-hmac-sha256`]: Object.values(headers)[0],
    });
    const others = [
      "topic",
      "shop-domain",
      "api-version",
      "webhook-id",
      "event-id",
    ].map((name) => [`${family}-${name}`, "1"]);
    return renamed(
      await vouched("shopify", async (headers) => {
        const rawRequest = new Request("http://localhost", {
          headers: [...Object.entries(renamed(headers)), ...others],
        });
        return (await shopify.webhooks.validate({ rawBody: BODY, rawRequest }))
          .valid;
      }),
    );
  }]),
  [
    "Square's SDK",
    "square",
    () =>
      vouched("square", (headers) =>
        square.WebhooksHelper.verifySignature({
          requestBody: BODY,
          signatureHeader: headers["x-square-hmacsha256-signature"],
          signatureKey: secret,
          notificationUrl: PROBE,
        })),
  ],
  ...[["older", "polar"], ["newer", "standard"]].map((
    [age, signer],
  ) => [`Polar's SDK, with its ${age} secrets`, "polar", () =>
    // It looks at the event's type only once the signature is in order.
    vouched(signer, (headers) =>
      polar.validateEvent(BODY, headers, secret).catch(({ name }) =>
        name === "PolarWebhookUnknownTypeError"
      ))]
  ),
];

for (const [library, scheme, sign] of LIBRARIES) {
  scenario(`"${scheme}" agrees with ${library}`, async (p) => {
    const call = p.serve({ allow: webhook(scheme, secret) }, {}, offline);
    const headers = await sign();
    await expect(call(headers, post()), "anon");
    await expect(call(headers, post(`${BODY} `)), "401 invalid_signature");
  });
}

scenario('"discord" agrees with discord-interactions', async (p) => {
  const { key, sign } = await newEd25519();
  const call = p.serve({ allow: webhook("discord", key) }, {}, offline);
  const headers = await sign();
  for (const [body, isValid] of [[BODY, true], [`${BODY} `, false]]) {
    assert.equal(
      await verifyKey(body, ...Object.values(headers), key),
      isValid,
    );
    assert.equal((await call(headers, post(body))).ok, isValid);
  }
});

scenario('"mercadopago" agrees with its SDK', async (p) => {
  const call = p.serve({ allow: webhook("mercadopago", secret) }, {}, offline);
  let admitted = 0;
  for (
    const start of [
      "id:123;request-id:r;",
      "id:ORD1;request-id:r;",
      "id:123;",
      "request-id:r;",
      "",
    ]
  ) {
    const ts = now();
    const xSignature = `ts=${ts},v1=${await hmac(secret, [
      `${start}ts:${ts};`,
    ])}`;
    for (const dataId of ["123", "ORD1", ""]) {
      for (const xRequestId of ["r", ""]) {
        const isValid = await Promise.try(() =>
          WebhookSignatureValidator.validate({
            xSignature,
            xRequestId,
            dataId,
            secret,
          })
        ).then(() => true, () => false);
        const headers = {
          "x-signature": xSignature,
          "x-request-id": xRequestId,
        };
        const { ok } = await call(headers, {
          ...post(),
          path: `/probe?data.id=${dataId}`,
        });
        assert.equal(ok, isValid, `${start} ${dataId} ${xRequestId}`);
        admitted += ok;
      }
    }
  }
  assert.equal(admitted, 5);
});

scenario('"twilio" admits what its SDK signs', async (p) => {
  const call = p.serve({ allow: webhook("twilio", secret) }, {}, offline);
  const send = (query, fields, body, algorithm) =>
    call({
      "x-twilio-signature": twilio.getExpectedTwilioSignature(
        secret,
        PROBE + query,
        fields,
        algorithm,
      ),
      "content-type": fields
        ? "application/x-www-form-urlencoded"
        : "application/json",
    }, { ...post(body), path: `/probe${query}` });

  const text = fc.string({ unit: "grapheme", maxLength: 4 });
  const forms = fc.dictionary(
    text,
    fc.array(text, { minLength: 1, maxLength: 3 }),
  );
  await fc.assert(
    fc.asyncProperty(
      forms,
      fc.constantFrom("HMAC_SHA1", "HMAC_SHA256"),
      async (fields, algorithm) => {
        const body = new URLSearchParams(
          Object.entries(fields).flatMap(([name, values]) =>
            values.map((value) => [name, value])
          ),
        );
        await expect(send("?a=1", fields, `${body}`, algorithm), "anon");
        await expect(
          send("?a=1", fields, `${body}&Paid=1`, algorithm),
          "401 invalid_signature",
        );
      },
    ),
    { seed: 20261220, numRuns: 100 },
  );
  const query = `?bodySHA256=${twilio.getExpectedBodyHash(BODY)}`;
  await expect(send(query, null, BODY), "anon");
  await expect(send(query, null, `${BODY} `), "401 invalid_signature");
});
