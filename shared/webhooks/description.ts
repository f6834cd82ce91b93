import {
  checkShape,
  fail,
  type Field,
  is,
  isFunction,
  isText,
  listOf,
  matches,
  optional,
  SECTION,
  type Shape,
} from "../lib/shapes.ts";
import { PLACEHOLDER, templateOf } from "./message.ts";
import type {
  FixedScheme,
  QueryScheme,
  SignedScheme,
  WebhookScheme,
  WebhookVerifier,
} from "./types.ts";

const isName = matches(/^(?!apikey$)[\w.-]+$/i);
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
  header: [isName, "a header's name, other than apikey"],
  idHeader: [optional(isName), "a header's name"],
};
const FIXED: Shape<FixedScheme> = { ...COMMON, fixed: [is(true), "true"] };
const QUERY: Shape<QueryScheme> = {
  ...FIXED,
  query: [isName, "a parameter's name, other than apikey"],
  header: [is(undefined), "left out beside scheme.query"],
};
const VERIFIER: Shape<WebhookVerifier> = {
  ...COMMON,
  verify: [isFunction, "a function"],
};
const SIGNED: Shape<SignedScheme> = {
  ...COMMON,
  algorithm: oneOf("hmac", "ed25519"),
  hash: oneOf("sha1", "sha256", "sha384", "sha512"),
  encoding: oneOf("hex", "upper-hex", "base64", "base64url"),
  prefix: PATTERN,
  separator: PATTERN,
  timestamp: SECTION,
  signs: [optional(isText, listOf(isText)), "a string or a list of strings"],
  bodyHash: [optional(isName), "a parameter's name"],
  key: oneOf("text", "base64", "hex"),
};
const UNIT = oneOf("seconds", "milliseconds", "either");

/**
 * Throws on the description of a sender that could never verify, or would
 * verify too little.
 */
export function checkScheme(scheme: WebhookScheme | WebhookVerifier): void {
  if ("verify" in scheme) return checkShape("scheme", scheme, VERIFIER);
  if ("query" in scheme) return checkShape("scheme", scheme, QUERY);
  if ("fixed" in scheme) return checkShape("scheme", scheme, FIXED);
  checkShape("scheme", scheme, SIGNED);
  checkTemplate(scheme);
  const { algorithm, hash, key, timestamp, separator } = scheme;
  if (algorithm === "ed25519" && (hash || key === "text")) {
    fail("an ed25519 scheme has no hash, and its key is hex or base64");
  }
  if (!timestamp) return;
  const place: Record<string, Field> = "prefix" in timestamp
    ? { prefix: [isText, "a string"] }
    : { header: [isName, "a header's name"] };
  checkShape("scheme.timestamp", timestamp, { ...place, unit: UNIT });
  if (place.prefix && !separator) {
    fail("scheme.timestamp.prefix needs scheme.separator");
  }
}

function checkTemplate(scheme: SignedScheme): void {
  const signs = templateOf(scheme);
  const names = signs.match(PLACEHOLDER) ?? [];
  if (
    names.every((name) => name === "{id}" || name === "{timestamp}") ||
    signs.split("{body}").length > 2 ||
    /\{(\w+|(headers?|query):[^}]*)\}/.test(signs.replace(PLACEHOLDER, " "))
  ) {
    fail(
      "scheme.signs must have {body} once, or {url}, {form}, {header:name} or {query:name}, and may have {id} and {timestamp}",
    );
  }
  if (signs.includes("{id}") && !scheme.idHeader) {
    fail("{id} in scheme.signs needs scheme.idHeader");
  }
  // Anybody could refresh a time, or replace a hash, that is not signed.
  if (signs.includes("{timestamp}") !== Boolean(scheme.timestamp)) {
    fail("scheme.timestamp and {timestamp} in scheme.signs need each other");
  }
  if (scheme.bodyHash && !signs.includes("{url}")) {
    fail("scheme.bodyHash needs {url} in scheme.signs");
  }
}
