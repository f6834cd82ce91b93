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
const HEADER: Field = [optional(isHeader), "a header's name"];
const TEXT: Field = [optional(isText), "a string"];
const oneOf = (...choices: string[]): Field => [
  optional(is(...choices)),
  `one of ${choices.join(", ")}`,
];

const COMMON: Shape<Omit<FixedScheme, "fixed">> = {
  name: TEXT,
  header: [isHeader, "a header's name, other than apikey"],
  idHeader: HEADER,
};
const FIXED: Shape<FixedScheme> = { ...COMMON, fixed: [is(true), "true"] };
const HMAC: Shape<HmacScheme> = {
  ...COMMON,
  hash: oneOf("sha1", "sha256", "sha384", "sha512"),
  encoding: oneOf("hex", "upper-hex", "base64", "base64url"),
  prefix: TEXT,
  separator: [
    optional(matches(/./), (value) => value instanceof RegExp),
    "a string or a regular expression",
  ],
  timestamp: SECTION,
  signs: TEXT,
  key: oneOf("text", "base64", "hex"),
};
const TIMESTAMP = {
  header: HEADER,
  prefix: TEXT,
  unit: oneOf("seconds", "milliseconds"),
};

/** Throws on the description of a sender that could never verify, or would verify too little. */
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
  checkShape("scheme.timestamp", timestamp, TIMESTAMP);
  const isItem = "prefix" in timestamp;
  if (isItem === "header" in timestamp || isItem && !separator) {
    fail(
      "scheme.timestamp needs either a header, or a prefix and scheme.separator",
    );
  }
}
