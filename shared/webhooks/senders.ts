import { fail } from "../lib/shapes.ts";
import { isRecord } from "../lib/values.ts";
import { checkScheme } from "./description.ts";
import type { HmacScheme, SchemeName, WebhookScheme } from "./types.ts";

/**
 * A sender has several schemes where its headers go by several names, or it has
 * an old way and a new.
 */
export interface Sender {
  readonly name: string;
  readonly schemes: readonly WebhookScheme[];
}

const standard = (family: string): HmacScheme => ({
  header: `${family}-signature`,
  idHeader: `${family}-id`,
  encoding: "base64",
  prefix: "v1,",
  // The standard parts signatures with a space, and Supabase Auth with a comma
  // and a space.
  separator: /,? /,
  timestamp: { header: `${family}-timestamp` },
  signs: "{id}.{timestamp}.{body}",
  key: "base64",
});

// deno-fmt-ignore
const SENDERS: Record<SchemeName, WebhookScheme | WebhookScheme[]> = {
  stripe: { header: "stripe-signature", prefix: "v1=", separator: ",", timestamp: { prefix: "t=" }, signs: "{timestamp}.{body}" },
  standard: [standard("webhook"), standard("svix")],
  github: { header: "x-hub-signature-256", prefix: "sha256=", idHeader: "x-github-delivery" },
  meta: { header: "x-hub-signature-256", prefix: "sha256=" },
  shopify: { header: "x-shopify-hmac-sha256", encoding: "base64", idHeader: "x-shopify-webhook-id" },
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
};

/** The names that `webhook()` knows. */
export const SCHEME_NAMES: readonly string[] = Object.keys(SENDERS);

/** Throws on an unknown name, or on a description that makes no sense. */
export function findSender(scheme: SchemeName | WebhookScheme): Sender {
  if (typeof scheme === "string" && SCHEME_NAMES.includes(scheme)) {
    return { name: scheme, schemes: [SENDERS[scheme]].flat() };
  }
  // The value is not quoted: with the arguments swapped, it would be the
  // secret.
  if (typeof scheme === "string" || !isRecord(scheme)) {
    fail(
      `a webhook's scheme must be a description or one of ${
        SCHEME_NAMES.join(", ")
      }`,
    );
  }
  checkScheme(scheme);
  return { name: scheme.name ?? "custom", schemes: [scheme] };
}
