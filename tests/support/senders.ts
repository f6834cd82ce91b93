// How each sender signs, written apart from the module's table and on
// WebCrypto, so that tests compare the two.
import { Buffer } from "node:buffer";
import { now } from "./time.ts";

export const BODY = '{"id": "evt_1",  "note": "déjà"}\r\n';

export const newSecret = (size = 32) =>
  `whsec_${
    Buffer.from(crypto.getRandomValues(new Uint8Array(size))).toString("base64")
  }`;

export async function hmac(key, parts, encoding = "hex", hash = "SHA-256") {
  const bytes = (part) => new Uint8Array(Buffer.from(part));
  const imported = await crypto.subtle.importKey(
    "raw",
    bytes(key),
    { name: "HMAC", hash },
    false,
    ["sign"],
  );
  const message = bytes(Buffer.concat(parts.map(bytes)));
  return Buffer.from(await crypto.subtle.sign("HMAC", imported, message))
    .toString(encoding);
}

const hub = async (secret, body) => ({
  "x-hub-signature-256": `sha256=${await hmac(secret, [body])}`,
});

const SIGNERS = {
  stripe: async (secret, body, time) => ({
    "stripe-signature": `t=${time},v1=${await hmac(secret, [
      `${time}.`,
      body,
    ])}`,
  }),
  async standard(secret, body, time) {
    const key = secret.startsWith("whsec_")
      ? Buffer.from(secret.slice("whsec_".length), "base64")
      : secret;
    const signature = await hmac(key, [`msg_1.${time}.`, body], "base64");
    return {
      "webhook-signature": `v1,${signature}`,
      "webhook-id": "msg_1",
      "webhook-timestamp": `${time}`,
    };
  },
  github: hub,
  meta: hub,
  shopify: async (secret, body) => ({
    "x-shopify-hmac-sha256": await hmac(secret, [body], "base64"),
  }),
  slack: async (secret, body, time) => ({
    "x-slack-signature": `v0=${await hmac(secret, [`v0:${time}:`, body])}`,
    "x-slack-request-timestamp": `${time}`,
  }),
  paddle: async (secret, body, time) => ({
    "paddle-signature": `ts=${time};h1=${await hmac(secret, [
      `${time}:`,
      body,
    ])}`,
  }),
  razorpay: async (secret, body) => ({
    "x-razorpay-signature": await hmac(secret, [body]),
  }),
  paystack: async (secret, body) => ({
    "x-paystack-signature": await hmac(secret, [body], "hex", "SHA-512"),
  }),
  lemonsqueezy: async (secret, body) => ({
    "x-signature": await hmac(secret, [body]),
  }),
  telegram: (secret) => ({ "x-telegram-bot-api-secret-token": secret }),
  revenuecat: (secret) => ({ authorization: secret }),
};

export const SENDERS = Object.keys(SIGNERS);
export const FIXED = ["telegram", "revenuecat"];
export const SIGNING = SENDERS.filter((name) => !FIXED.includes(name));
export const TIMED = ["stripe", "standard", "slack", "paddle"];

/** A delivery's headers. The first holds the signature. */
export const signed = async (sender, secret, body = BODY, time = now()) =>
  await SIGNERS[sender](secret, body, time);

export const post = (body = BODY) => ({ method: "POST", body, duplex: "half" });
