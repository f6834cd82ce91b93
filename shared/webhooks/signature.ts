import { createHash, createHmac, timingSafeEqual } from "node:crypto";
import { Refusal } from "../http/refusals.ts";
import type { HmacScheme } from "./types.ts";

/** What a delivery's headers say, none of it checked yet. */
export interface Signed {
  readonly signatures: readonly string[];
  /** Empty where the scheme has none, as is `timestamp`. */
  readonly id: string;
  readonly timestamp: string;
}

const encoder = new TextEncoder();

/**
 * The caller learns only that the signature failed. The message is for the log.
 */
export function invalidSignature(message: string): Refusal {
  return new Refusal("invalid_signature", { message });
}

/**
 * Takes the headers apart, so that a request which lacks one is refused with
 * its body unread.
 */
export function readSigned(
  scheme: HmacScheme,
  headers: Headers,
): Signed | Refusal {
  const { header, idHeader, prefix = "", separator, timestamp: place } = scheme;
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

  const signatures = after(prefix);
  if (signatures.length === 0) {
    return invalidSignature(
      `The signature is wrong: ${header} has none that starts with ${prefix}`,
    );
  }
  const id = idHeader && headers.get(idHeader) || "";
  if (!id && scheme.signs?.includes("{id}")) {
    return invalidSignature(`The header ${idHeader} is missing.`);
  }
  if (!place) return { signatures, id, timestamp: "" };
  const times = "header" in place
    ? [headers.get(place.header) ?? ""]
    : after(place.prefix);
  return times.length === 1 && /^\d{1,15}$/.test(times[0])
    ? { signatures, id, timestamp: times[0] }
    : invalidSignature("The timestamp is missing, or is not one whole number.");
}

/**
 * Whether any key made any of the signatures. The body is hashed once for each
 * key, however many were sent.
 */
export function isSignedBy(
  keys: readonly Uint8Array[],
  { hash = "sha256", encoding = "hex", signs = "{body}" }: HmacScheme,
  { signatures, id, timestamp }: Signed,
  body: Uint8Array,
): boolean {
  const [before, after] = signs.split("{body}").map((part) =>
    part.replace(
      /\{(id|timestamp)\}/g,
      (name) => name === "{id}" ? id : timestamp,
    )
  );
  return keys.some((key) => {
    const hmac = createHmac(hash, key).update(before).update(body).update(
      after,
    );
    // Text is compared, because a decoder would overlook what it does not
    // understand.
    const expected = encoder.encode(
      encoding === "upper-hex"
        ? hmac.digest("hex").toUpperCase()
        : hmac.digest(encoding),
    );
    return signatures.some((signature) => {
      const given = encoder.encode(signature);
      return given.length === expected.length &&
        timingSafeEqual(given, expected);
    });
  });
}

/** Refuses a delivery that was signed too far from now, as a replay is. */
export function checkTime(
  { timestamp: place }: HmacScheme,
  { timestamp }: Signed,
  toleranceSeconds: number,
): Refusal | undefined {
  if (!place) return undefined;
  const seconds = Number(timestamp) /
    (place.unit === "milliseconds" ? 1000 : 1);
  const age = Math.floor(Date.now() / 1000) - Math.floor(seconds);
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
