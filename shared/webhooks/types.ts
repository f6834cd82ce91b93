import type { Caller, Webhook } from "../types.ts";

/**
 * The senders that need no description. `"standard"` is Standard Webhooks: Auth
 * Hooks, Svix, Clerk and Resend.
 */
export type SchemeName =
  | "stripe"
  | "standard"
  | "github"
  | "meta"
  | "shopify"
  | "slack"
  | "paddle"
  | "razorpay"
  | "paystack"
  | "lemonsqueezy"
  | "telegram"
  | "revenuecat";

/** How a sender proves who it is. */
export type WebhookScheme = HmacScheme | FixedScheme;

/** A sender that signs each body. */
export interface HmacScheme {
  /** What `caller.webhook.scheme` and the log call it. Default: `"custom"`. */
  readonly name?: string;
  /** The header that holds the signature. */
  readonly header: string;
  /** The header that holds the delivery's id. */
  readonly idHeader?: string;
  /** The HMAC's hash. Default: `"sha256"`. */
  readonly hash?: "sha1" | "sha256" | "sha384" | "sha512";
  /** How the signature is written. Default: `"hex"`, in lower case. */
  readonly encoding?: "hex" | "upper-hex" | "base64" | "base64url";
  /** What stands before a signature, such as `"sha256="`. */
  readonly prefix?: string | RegExp;
  /** What parts the header's items, if it has several. */
  readonly separator?: string | RegExp;
  /** Where the time of signing is. */
  readonly timestamp?: TimestampPlace;
  /**
   * What is signed, made of `{id}`, `{timestamp}` and `{body}`. Default:
   * `"{body}"`.
   */
  readonly signs?: string;
  /**
   * Whether the key is the secret's text, or the bytes that it encodes.
   * Default: `"text"`.
   */
  readonly key?: "text" | "base64" | "hex";
}

/**
 * A header of its own, or the item of the signature's header that has this
 * prefix.
 */
export type TimestampPlace =
  & ({ readonly header: string } | { readonly prefix: string })
  & { readonly unit?: "seconds" | "milliseconds" };

/** A sender that signs nothing, and sends the secret itself. */
export interface FixedScheme {
  /** What `caller.webhook.scheme` and the log call it. Default: `"custom"`. */
  readonly name?: string;
  /** The header that holds the secret. */
  readonly header: string;
  /** The header that holds the delivery's id. */
  readonly idHeader?: string;
  /** Tells this kind of scheme from an HMAC. */
  readonly fixed: true;
}

/**
 * A secret as it was pasted, or several during a rotation. Unset ones are
 * skipped.
 */
export type WebhookSecret =
  | string
  | undefined
  | readonly (string | undefined)[];

/** The limits of a webhook rule. */
export interface WebhookOptions {
  /** The largest body that is read. Default: 5 MiB. */
  readonly maxBytes?: number;
  /** How far the signed time may be from now, either way. Default: 300. */
  readonly toleranceSeconds?: number;
  /** For `"meta"`: the token that its GET handshake must present. */
  readonly verifyToken?: string | undefined;
}

/** A sender whose delivery has been verified. */
export interface WebhookCaller extends Caller<null, null> {
  /** The scheme that verified it, and its id. */
  readonly webhook: Webhook;
  /** Never set. */
  readonly appKey?: undefined;
}
