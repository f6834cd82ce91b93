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
import Razorpay from "npm:razorpay@2.9.8";
import { Webhook as Standard } from "npm:standardwebhooks@1.4.2";
import Stripe from "npm:stripe@23.4.0";
import { Webhook as Svix } from "npm:svix@1.99.1";
import { webhook } from "../../shared/webhooks.ts";
import { expect, offline, scenario } from "../support/project.ts";
import { BODY, newSecret, post, signed } from "../support/senders.ts";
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
  ["Shopify's SDK", "shopify", () =>
    vouched("shopify", async (headers) => {
      const rawRequest = new Request("http://localhost", {
        headers: {
          ...headers,
          "x-shopify-topic": "orders/create",
          "x-shopify-shop-domain": "shop.example",
          "x-shopify-api-version": "2026-10",
          "x-shopify-webhook-id": "1",
        },
      });
      return (await shopify.webhooks.validate({ rawBody: BODY, rawRequest }))
        .valid;
    })],
];

for (const [library, scheme, sign] of LIBRARIES) {
  scenario(`"${scheme}" agrees with ${library}`, async (p) => {
    const call = p.serve({ allow: webhook(scheme, secret) }, {}, offline);
    const headers = await sign();
    await expect(call(headers, post()), "anon");
    await expect(call(headers, post(`${BODY} `)), "401 invalid_signature");
  });
}
