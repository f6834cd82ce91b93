import { Buffer } from "node:buffer";
import { createHash, createHmac, timingSafeEqual } from "node:crypto";
import { Refusal } from "../http/refusals.ts";
import { concat } from "./body.ts";
import type { SignedScheme } from "./types.ts";

/** What a delivery's headers say, none of it checked yet. */
export interface Signed {
  readonly signatures: readonly Uint8Array[];
  /** Empty where the scheme has none. */
  readonly timestamp: string;
}

const SIZES = { sha1: 20, sha256: 32, sha384: 48, sha512: 64, ed25519: 64 };
/** Ed25519 hashes the whole message again for each signature. */
const MAX_ED25519_SIGNATURES = 4;
/** In seconds this is the year 5138, and in milliseconds 1973. */
const FIRST_MILLISECOND = 1e11;

/**
 * The caller learns only that the signature failed. The message is for the log.
 */
export function invalidSignature(message: string): Refusal {
  return new Refusal("invalid_signature", { message });
}

/** Takes the signature's header apart, and finds the time. */
export function readSigned(
  scheme: SignedScheme,
  headers: Headers,
): Signed | Refusal {
  const { header, prefix = "", separator, timestamp: place } = scheme;
  const value = headers.get(header) ?? "";
  const items = separator
    ? value.split(separator).map((item) => item.trim())
    : [value];
  const after = (start: string | RegExp): string[] =>
    items
      .filter((item) =>
        typeof start === "string"
          ? item.startsWith(start)
          : item.search(start) === 0
      )
      .map((item) => item.replace(start, ""));

  const signatures = after(prefix).flatMap((text) => decode(text, scheme));
  if (signatures.length === 0) {
    return invalidSignature(
      `The signature is wrong: ${header} has none of the right length and encoding${
        prefix && ` after ${prefix}`
      }.`,
    );
  }
  if (!place) return { signatures, timestamp: "" };
  const times = "header" in place
    ? [headers.get(place.header) ?? ""]
    : after(place.prefix);
  return times.length === 1 && /^\d{1,15}$/.test(times[0])
    ? { signatures, timestamp: times[0] }
    : invalidSignature("The timestamp is missing, or is not one whole number.");
}

/** The signature, if the text is exactly how the scheme would write one. */
function decode(
  text: string,
  { algorithm, hash = "sha256", encoding = "hex" }: SignedScheme,
): Uint8Array[] {
  const form = encoding === "upper-hex" ? "hex" : encoding;
  // A decoder overlooks what it does not understand, or throws on it.
  try {
    const bytes = Buffer.from(text, form);
    const written = bytes.toString(form);
    return bytes.length === SIZES[algorithm === "ed25519" ? algorithm : hash] &&
        text === (encoding === "upper-hex" ? written.toUpperCase() : written)
      ? [new Uint8Array(bytes)]
      : [];
  } catch {
    return [];
  }
}

/** Whether the key made any of the signatures over these parts. */
export async function isSignedBy(
  key: Uint8Array,
  { algorithm, hash = "sha256" }: SignedScheme,
  { signatures }: Signed,
  message: readonly Uint8Array[],
): Promise<boolean> {
  if (algorithm !== "ed25519") {
    const hmac = createHmac(hash, key);
    for (const part of message) hmac.update(part);
    const expected = new Uint8Array(hmac.digest());
    return signatures.some((given) => timingSafeEqual(given, expected));
  }
  const { subtle } = crypto;
  const raw = new Uint8Array(key);
  const signer = await subtle.importKey("raw", raw, "Ed25519", false, [
    "verify",
  ]);
  const whole = concat(message) as BufferSource;
  for (const given of signatures.slice(0, MAX_ED25519_SIGNATURES)) {
    if (await subtle.verify("Ed25519", signer, given as BufferSource, whole)) {
      return true;
    }
  }
  return false;
}

/** Refuses a delivery that was signed too far from now, as a replay is. */
export function checkTime(
  { timestamp: place }: SignedScheme,
  { timestamp }: Signed,
  toleranceSeconds: number,
): Refusal | undefined {
  if (!place) return undefined;
  const time = Number(timestamp);
  const isMilliseconds = place.unit === "milliseconds" ||
    place.unit === "either" && time >= FIRST_MILLISECOND;
  const age = Math.floor(Date.now() / 1000) -
    Math.floor(isMilliseconds ? time / 1000 : time);
  if (Math.abs(age) <= toleranceSeconds) return undefined;
  return invalidSignature(
    `The timestamp is ${Math.abs(age)} s ${
      age > 0 ? "old" : "ahead"
    }, outside the tolerance of ${toleranceSeconds} s.`,
  );
}

/**
 * Compares digests, so that the time taken gives away not even the secret's
 * length.
 */
export function isSecret(text: string, secret: Uint8Array | string): boolean {
  const digest = (value: Uint8Array | string): Uint8Array =>
    new Uint8Array(createHash("sha256").update(value).digest());
  return timingSafeEqual(digest(text), digest(secret));
}
