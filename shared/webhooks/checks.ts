// The three ways to tell a sender's delivery: by a secret, by a signature, or by
// the function's own code. Each first refuses what it can without the body.
import { Refusal, unavailable } from "../http/refusals.ts";
import { within } from "../lib/waiting.ts";
import { describe } from "../logs/redact.ts";
import { TIMEOUT_MS, withBody } from "./body.ts";
import { messagesOf, readPieces, signsBody } from "./message.ts";
import { placeOf } from "./senders.ts";
import {
  checkTime,
  invalidSignature,
  isSecret,
  isSignedBy,
  readSigned,
} from "./signature.ts";
import type { UrlReader } from "./signed_url.ts";
import type {
  FixedScheme,
  QueryScheme,
  SignedScheme,
  WebhookVerifier,
} from "./types.ts";

/** What is left to check once the body has come. Undefined admits. */
export type BodyCheck = (body: Uint8Array) => Promise<Refusal | undefined>;

const ANY_BODY: BodyCheck = () => Promise.resolve(undefined);

/** `value` is what the request has in the scheme's place. */
export function checkSecret(
  scheme: FixedScheme | QueryScheme,
  keys: readonly Uint8Array[],
  value: string,
): BodyCheck | Refusal {
  const place = placeOf(scheme);
  // A dashboard often has `Bearer` before the secret that the function has
  // alone, and a "+" that was pasted into a URL arrives as a space.
  const meant = place === "authorization"
    ? value.replace(/^bearer +/i, "")
    : "query" in scheme
    ? value.replaceAll(" ", "+")
    : value;
  return keys.some((key) => isSecret(value, key) || isSecret(meant, key))
    ? ANY_BODY
    : invalidSignature(`The secret in the ${nameOf(place)} is wrong.`);
}

/** `readUrls` is for a scheme that signs `{url}`. */
export async function checkSignature(
  scheme: SignedScheme,
  keys: readonly Uint8Array[],
  request: Request,
  toleranceSeconds: number,
  readUrls: UrlReader | undefined,
): Promise<BodyCheck | Refusal> {
  const signed = readSigned(scheme, request.headers);
  if (signed instanceof Refusal) return signed;
  const pieces = checkTime(scheme, signed, toleranceSeconds) ??
    readPieces(scheme, request, signed);
  if (pieces instanceof Refusal) return pieces;
  const urls = readUrls?.(request) ?? [""];

  const check: BodyCheck = async (body) => {
    const messages = messagesOf(scheme, pieces, request, urls, body);
    if (messages instanceof Refusal) return messages;
    for (const message of messages) {
      for (const key of keys) {
        if (await isSignedBy(key, scheme, signed, message)) return undefined;
      }
    }
    const url = urls[0] && ` The URL was taken to be ${urls[0]}`;
    return invalidSignature(
      `The signature is wrong for this delivery and secret.${url}`,
    );
  };
  return signsBody(scheme) ? check : await check(new Uint8Array()) ?? ANY_BODY;
}

/** `hidden` is kept out of the log, should `verify` throw. */
export function checkByVerifier(
  scheme: WebhookVerifier,
  request: Request,
  hidden: readonly string[],
): BodyCheck {
  async function ask(body: Uint8Array): Promise<Refusal | undefined> {
    // It gets a copy, so that nothing it does reaches the handler. A sender's
    // SDK may want to read the request itself.
    const bytes = body.slice();
    const copy = withBody(request, ReadableStream.from([bytes]));
    try {
      return await scheme.verify(copy, bytes) === true
        ? undefined
        : invalidSignature("The webhook's verify did not return true.");
    } catch (error) {
      return new Refusal("internal_error", {
        message: describe(error, hidden),
      });
    }
  }
  const late = unavailable("The webhook's verify did not answer in time.");
  return (body) => within(ask(body), TIMEOUT_MS, late);
}

/** A place in words, for the log. */
export function nameOf(place: string): string {
  return place.startsWith("?") ? `query ${place.slice(1)}` : `header ${place}`;
}
