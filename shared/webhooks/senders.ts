import { fail } from "../lib/shapes.ts";
import { isRecord } from "../lib/values.ts";
import { checkScheme } from "./description.ts";
import { templateOf } from "./message.ts";
import type {
  SchemeName,
  SignedScheme,
  WebhookScheme,
  WebhookVerifier,
} from "./types.ts";

/**
 * A sender has several schemes where its headers go by several names, or it has
 * an old way and a new.
 */
export interface Sender {
  readonly name: string;
  readonly schemes: readonly (WebhookScheme | WebhookVerifier)[];
}

const standard = (
  family: string,
  key: "base64" | "text" = "base64",
): SignedScheme => ({
  header: `${family}-signature`,
  idHeader: `${family}-id`,
  encoding: "base64",
  prefix: "v1,",
  // The standard parts signatures with a space, and Supabase Auth with a comma
  // and a space.
  separator: /,? /,
  timestamp: { header: `${family}-timestamp` },
  signs: "{id}.{timestamp}.{body}",
  key,
});

const mercadoPago = (dataId: string): SignedScheme => ({
  header: "x-signature",
  idHeader: "x-request-id",
  prefix: "v1=",
  separator: ",",
  // Its SDK takes the time for seconds, and its docs show milliseconds.
  timestamp: { prefix: "ts=", unit: "either" },
  signs: [`id:${dataId};`, "request-id:{id};", "ts:{timestamp};"],
});

const twilio = (hash: "sha1" | "sha256"): SignedScheme => ({
  header: "x-twilio-signature",
  idHeader: "i-twilio-idempotency-token",
  hash,
  encoding: "base64",
  signs: "{url}{form}",
  bodyHash: "bodySHA256",
});

// deno-fmt-ignore
const SENDERS: Record<SchemeName, WebhookScheme | WebhookScheme[]> = {
  stripe: { header: "stripe-signature", prefix: "v1=", separator: ",", timestamp: { prefix: "t=" }, signs: "{timestamp}.{body}" },
  standard: [standard("webhook"), standard("svix")],
  github: { header: "x-hub-signature-256", prefix: "sha256=", idHeader: "x-github-delivery" },
  meta: { header: "x-hub-signature-256", prefix: "sha256=" },
  shopify: [
    { header: "x-shopify-hmac-sha256", encoding: "base64", idHeader: "x-shopify-webhook-id" },
    { header: "shopify-hmac-sha256", encoding: "base64", idHeader: "shopify-webhook-id" },
  ],
  slack: { header: "x-slack-signature", prefix: "v0=", timestamp: { header: "x-slack-request-timestamp" }, signs: "v0:{timestamp}:{body}" },
  paddle: { header: "paddle-signature", prefix: "h1=", separator: ";", timestamp: { prefix: "ts=" }, signs: "{timestamp}:{body}" },
  razorpay: { header: "x-razorpay-signature", idHeader: "x-razorpay-event-id" },
  paystack: [
    { header: "x-paystack-signature", hash: "sha512" },
    { header: "paystack-signature", hash: "sha512", prefix: /v1=[^:]*:/, separator: ",", timestamp: { prefix: "t=" }, signs: "{timestamp}.{body}" },
  ],
  lemonsqueezy: { header: "x-signature" },
  telegram: { header: "x-telegram-bot-api-secret-token", fixed: true },
  revenuecat: { header: "authorization", fixed: true },
  // Its SDK signs the id as it came, and its docs in lower case.
  mercadopago: [mercadoPago("{query:data.id}"), mercadoPago("{query:data.id:lower}")],
  asaas: { header: "asaas-access-token", fixed: true },
  twilio: [twilio("sha1"), twilio("sha256")],
  square: { header: "x-square-hmacsha256-signature", encoding: "base64", signs: "{url}{body}" },
  discord: { header: "x-signature-ed25519", algorithm: "ed25519", timestamp: { header: "x-signature-timestamp" }, signs: "{timestamp}{body}" },
  // The key of an older secret is its text.
  polar: [standard("webhook"), standard("webhook", "text")],
};

/** The names that `webhook()` knows. */
export const SCHEME_NAMES: readonly string[] = Object.keys(SENDERS);

/** Throws on an unknown name, or on a description that makes no sense. */
export function findSender(
  scheme:
    | SchemeName
    | WebhookScheme
    | readonly WebhookScheme[]
    | WebhookVerifier,
): Sender {
  if (typeof scheme === "string" && SCHEME_NAMES.includes(scheme)) {
    return { name: scheme, schemes: [SENDERS[scheme]].flat() };
  }
  const schemes = typeof scheme === "string" ? [] : [scheme].flat();
  // The value is not quoted: with the arguments swapped, it would be the
  // secret.
  if (schemes.length === 0 || !schemes.every((one) => isRecord(one))) {
    fail(
      `a webhook's scheme must be a description or one of ${
        SCHEME_NAMES.join(", ")
      }`,
    );
  }
  if (schemes.length > 1 && schemes.some((one) => "verify" in one)) {
    fail("a scheme that has verify cannot stand in a list");
  }
  schemes.forEach(checkScheme);
  return { name: schemes[0].name ?? "custom", schemes };
}

/**
 * Where a sender's deliveries are recognised: headers in lower case, and
 * `?name` for a query parameter.
 */
export function placesOf({ schemes }: Sender): string[] {
  return [...new Set(schemes.map(placeOf))];
}

/** The place of one scheme's signature or secret, as `placesOf` writes it. */
export function placeOf(scheme: WebhookScheme | WebhookVerifier): string {
  return "query" in scheme ? `?${scheme.query}` : scheme.header.toLowerCase();
}

/** Whether any of a sender's schemes signs this placeholder. */
export function signs({ schemes }: Sender, placeholder: string): boolean {
  return schemes.some((scheme) =>
    "signs" in scheme && templateOf(scheme).includes(placeholder)
  );
}
