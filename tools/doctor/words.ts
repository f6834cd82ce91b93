// What names sound like. A name may raise an alarm or guide a guess, but it never clears a function.

/**
 * Phrases, with commas between them. One matches whole words anywhere in a name, unless `^` or `$`
 * ties it to an end. `*` is any run of letters and digits, and `a|b` is either word.
 */
// deno-fmt-ignore
export const WORDS = {
  credential: `*token|*secret|password|passcode|passphrase|pin|otp|key|apikey|hash|signature|sig|hmac|nonce|jwt|auth$,
    authorization|credential|code|captcha|cookie|licence|license|invite|invitation|voucher$`,
  /** What may follow a credential's name. */
  formOfCredential: "hash|digest|prefix|value|sha|sha1|sha256|sha512$",
  harmlessCode: `zip|post|postal|country|lang|language|currency|locale|status|error|area|product code|key|hash,
    idempotency|cache|sort|storage|file|object|content|ip|email|phone|device code|key|hash,
    fingerprint|referral|promo|coupon|discount code|key|hash`,
  bookkeeping: `log|logs|audit|audits|attempt|attempts|rate|ratelimit|ratelimits|limit|limits|throttle|event|events,
    usage|metric|metrics|error|errors|failure|failures|requests|nonce|nonces|deliveries|alert|alerts|runs,
    webhook|webhooks|security|incident|incidents|violation|violations|blocked|history|debug|trace|traces,
    heartbeat|heartbeats|quota|quotas|counter|counters`,
} satisfies Record<string, string>;

const patterns = new Map<string, RegExp>();

/** Whether a name has one of these phrases, which are written as in `WORDS`. */
export function hasPhrase(name: string, phrases: string): boolean {
  const pattern = patterns.get(phrases) ?? new RegExp(
    phrases.split(/,\s*/).map((phrase) =>
      `(^| )${phrase.replace(/[^ ^$]+/g, "($&)").replaceAll("*", "\\S*")}( |$)`
    ).join("|"),
  );
  patterns.set(phrases, pattern);
  return pattern.test(wordsOf(name));
}

/** Whether a name, a host, a path or a sentence has a phrase of this kind. */
export function soundsLike(kind: keyof typeof WORDS, name: string): boolean {
  return hasPhrase(name, WORDS[kind]);
}

/** Names of columns, fields and headers that hold a credential. */
export function isCredential(name: string): boolean {
  const words = wordsOf(name).replace(/ \d+$/, "");
  const stem = soundsLike("formOfCredential", words)
    ? words.replace(/ \S+$/, "")
    : words;
  return !soundsLike("harmlessCode", words) &&
    [words, stem].some((one) =>
      soundsLike("credential", one.replace(/s$/, ""))
    );
}

/** Names of tables and RPCs that keep logs and counts. */
export function isBookkeeping(name: string): boolean {
  return soundsLike("bookkeeping", name);
}

/** `userId`, `user_id` and `User-Id` all give "user id". */
export function wordsOf(name: string): string {
  return name.replace(/([a-z\d])([A-Z])/g, "$1 $2")
    .replace(/[^\p{L}\d]+/gu, " ").trim().toLowerCase();
}
