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
  | "revenuecat"
  | "mercadopago"
  | "asaas"
  | "twilio"
  | "square"
  | "discord"
  | "polar";

/** How a sender proves who it is. */
export type WebhookScheme = SignedScheme | FixedScheme | QueryScheme;

/** A sender that signs each delivery with an HMAC. */
export type HmacScheme = SignedScheme & { readonly algorithm?: "hmac" };

/** A sender that signs each delivery. */
export interface SignedScheme {
  /** What `caller.webhook.scheme` and the log call it. Default: `"custom"`. */
  readonly name?: string;
  /** The header that holds the signature. */
  readonly header: string;
  /** The header that holds the delivery's id. */
  readonly idHeader?: string;
  /** With `"ed25519"`, the secret is the public key. Default: `"hmac"`. */
  readonly algorithm?: "hmac" | "ed25519";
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
   * What is signed, made of text and these. Default: `"{body}"`.
   *
   * - `{body}`, `{id}` and `{timestamp}`.
   * - `{url}`: the public URL of the request, with its query.
   * - `{form}`: each name and value of a form, sorted and joined.
   * - `{header:name}` and `{query:name}`, or in lower case `{query:name:lower}`.
   *
   * A list is joined, less each part whose id, header or parameter did not come.
   */
  readonly signs?: string | readonly string[];
  /**
   * The parameter of a signed `{url}` that holds the hex SHA-256 of a body that
   * is no form.
   */
  readonly bodyHash?: string;
  /**
   * Whether the key is the secret's text, or the bytes that it encodes.
   * Default: `"text"`, and `"hex"` for Ed25519.
   */
  readonly key?: "text" | "base64" | "hex";
}

/**
 * A header of its own, or the item of the signature's header that has this
 * prefix.
 */
export type TimestampPlace =
  & ({ readonly header: string } | { readonly prefix: string })
  & { readonly unit?: "seconds" | "milliseconds" | "either" };

/** A sender that signs nothing, and sends the secret itself. */
export interface FixedScheme {
  /** What `caller.webhook.scheme` and the log call it. Default: `"custom"`. */
  readonly name?: string;
  /** The header that holds the secret. */
  readonly header: string;
  /** The header that holds the delivery's id. */
  readonly idHeader?: string;
  /** Tells this kind of scheme from a signed one. */
  readonly fixed: true;
}

/** A sender that can only call a URL, which therefore holds the secret. */
export interface QueryScheme extends Omit<FixedScheme, "header"> {
  /** The query parameter that holds the secret. */
  readonly query: string;
  /** Never set. */
  readonly header?: undefined;
}

/** A check of your own, for a sender that no description fits. */
export interface WebhookVerifier {
  /** What `caller.webhook.scheme` and the log call it. Default: `"custom"`. */
  readonly name?: string;
  /** The header by which its deliveries are recognised. */
  readonly header: string;
  /** The header that holds the delivery's id. */
  readonly idHeader?: string;
  /** Only `true` admits. A throw is a 500, and 30 s with no answer a 503. */
  readonly verify: (
    request: Request,
    body: Uint8Array,
  ) => boolean | Promise<boolean>;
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
  /**
   * For a scheme that signs `{url}`: the function's URL as the sender knows it.
   * Default: the one under the project's public URL.
   */
  readonly url?: string | undefined;
}

/** A sender whose delivery has been verified. */
export interface WebhookCaller extends Caller<null, null> {
  /** The scheme that verified it, and its id. */
  readonly webhook: Webhook;
  /** Never set. */
  readonly appKey?: undefined;
}
