import {
  checkShape,
  fail,
  type Field,
  is,
  isText,
  matches,
  optional,
  SECTION,
  type Shape,
} from "../lib/shapes.ts";
import type { FixedScheme, HmacScheme, WebhookScheme } from "./types.ts";

const isHeader = matches(/^(?!apikey$)[\w.-]+$/i);
const TEXT: Field = [optional(isText), "a string"];
const PATTERN: Field = [
  optional(matches(/./), (value) => value instanceof RegExp),
  "a non-empty string or a regular expression",
];
const oneOf = (...choices: string[]): Field => [
  optional(is(...choices)),
  `one of ${choices.join(", ")}`,
];

const COMMON: Shape<Omit<FixedScheme, "fixed">> = {
  name: TEXT,
  header: [isHeader, "a header's name, other than apikey"],
  idHeader: [optional(isHeader), "a header's name"],
};
const FIXED: Shape<FixedScheme> = { ...COMMON, fixed: [is(true), "true"] };
const HMAC: Shape<HmacScheme> = {
  ...COMMON,
  hash: oneOf("sha1", "sha256", "sha384", "sha512"),
  encoding: oneOf("hex", "upper-hex", "base64", "base64url"),
  prefix: PATTERN,
  separator: PATTERN,
  timestamp: SECTION,
  signs: TEXT,
  key: oneOf("text", "base64", "hex"),
};
const UNIT = oneOf("seconds", "milliseconds");

/**
 * Throws on the description of a sender that could never verify, or would
 * verify too little.
 */
export function checkScheme(scheme: WebhookScheme): void {
  if ("fixed" in scheme) return checkShape("scheme", scheme, FIXED);
  checkShape("scheme", scheme, HMAC);
  const { signs = "{body}", timestamp, idHeader, separator } = scheme;
  if (
    signs.split("{body}").length !== 2 ||
    /\{(?!(id|timestamp|body)\})\w+\}/.test(signs)
  ) {
    fail(
      "scheme.signs must have {body} once, and may have {id} and {timestamp}",
    );
  }
  if (signs.includes("{id}") && !idHeader) {
    fail("{id} in scheme.signs needs scheme.idHeader");
  }
  // Anybody could refresh a time that is not signed.
  if (signs.includes("{timestamp}") !== Boolean(timestamp)) {
    fail("scheme.timestamp and {timestamp} in scheme.signs need each other");
  }
  if (!timestamp) return;
  const place: Record<string, Field> = "prefix" in timestamp
    ? { prefix: [isText, "a string"] }
    : { header: [isHeader, "a header's name"] };
  checkShape("scheme.timestamp", timestamp, { ...place, unit: UNIT });
  if (place.prefix && !separator) {
    fail("scheme.timestamp.prefix needs scheme.separator");
  }
}
