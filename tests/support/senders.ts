// How each sender signs, written apart from the module's table and on
// WebCrypto, so that tests compare the two.
import { Buffer } from "node:buffer";
import { now } from "./time.ts";

export const BODY = '{"id": "evt_1",  "note": "déjà"}\r\n';

/** The public URL of the function that a scenario serves. */
export const PROBE = "http://localhost/functions/v1/probe";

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
  asaas: (secret) => ({ "asaas-access-token": secret }),
  square: async (secret, body) => ({
    "x-square-hmacsha256-signature": await hmac(
      secret,
      [PROBE, body],
      "base64",
    ),
  }),
  // As with an older secret. A newer one signs as "standard" does.
  polar: (secret, body, time) =>
    SIGNERS.standard(
      `whsec_${Buffer.from(secret).toString("base64")}`,
      body,
      time,
    ),
};

/** Those that take any secret and any body. */
export const SENDERS = Object.keys(SIGNERS);
export const FIXED = ["telegram", "revenuecat", "asaas"];
export const SIGNING = SENDERS.filter((name) => !FIXED.includes(name));
export const TIMED = ["stripe", "standard", "slack", "paddle", "polar"];

/** A delivery's headers. The first holds the signature. */
export const signed = async (sender, secret, body = BODY, time = now()) =>
  await SIGNERS[sender](secret, body, time);

export const post = (body = BODY) => ({ method: "POST", body, duplex: "half" });

/** Discord's side: a public key in hex, and the headers that go with a body. */
export async function newEd25519() {
  const { subtle } = crypto;
  const pair = await subtle.generateKey("Ed25519", true, ["sign", "verify"]);
  const hex = (bytes) => Buffer.from(bytes).toString("hex");
  return {
    key: hex(await subtle.exportKey("raw", pair.publicKey)),
    sign: async (body = BODY, time = now()) => ({
      "x-signature-ed25519": hex(
        await subtle.sign(
          "Ed25519",
          pair.privateKey,
          new TextEncoder().encode(`${time}${body}`),
        ),
      ),
      "x-signature-timestamp": `${time}`,
    }),
  };
}
