// What names sound like. A name may raise an alarm or guide a guess, but it never clears a function.

const PROOF =
  "signature|*token|jwt|bearer|apikey|secret|credential|credentials|session|hmac|captcha|password|state|auth*";
const HEADER = "signature*|authori*|auth*|bearer|jwt";
/** Not those at an exam, which are somebody's data. */
const ATTEMPTS =
  "^attempt|attempts, login|signin|signup|in|up|auth*|otp|verif*|password|reset|recovery|failed|access|code|pin|key|token|sms|request|regist*|redemption|invite|claim attempt*";
/** Not a blocked time or date, which is in somebody's calendar. */
const BLOCKED =
  "blocked|banned$, blocked|banned ip|ips|email*|domain*|address*|number*|phone*|device*|client*|user*|word*|request*";
const WRONG = "invalid|bad|wrong|incorrect|unknown|expired";
const FAILED = "invalid|mismatch|failed|expired";

/**
 * Phrases, with commas between them. One matches whole words anywhere in a name, unless `^` or `$`
 * ties it to an end. `*` is any run of letters and digits, and `a|b` is either word.
 */
// deno-fmt-ignore
export const WORDS = {
  /** Fields that usually pick what a function does. */
  dispatcher: "action|type|op|operation|event|mode|command|method|task|kind|endpoint|route|path|resource|step|status|table|object$",
  file: "file|files|image|images|audio|photo|photos|video|videos|document|documents|pdf|upload|attachment|attachments|avatar$",
  userId: "user|caller id$, uid$, claims|payload|jwt|token|decoded|user sub$",
  flag: "^is|has|can|use|include|skip|force|dry|test|debug|stream|should|enable",
  number: `count|limit|page|size|quantity|number|index|offset|days|hours|minutes|seconds|duration|width|height$,
    lat|latitude|lng|lon|longitude|radius|score|rating|age|weight|credits|k|version|steps$`,
  amount: "amount|price|total|cents|budget|quantity|credits|points|coins$",
  /** Columns, and their values, by which a row lets somebody in. */
  privilege: `*admin*|owner|superuser|root|staff|moderator|manager|operator|role|roles|permission|permissions,
    privilege|privileges|rank|clearance|scope|scopes|internal, ^can, has access, is member|authorized, access|user|account level|type`,
  /** Properties that stop the work if they are there at all. */
  mishap: "^then$, *error*|deleted|revoked|banned|used|cancel*",
  /** Variables that may switch a check off, and values that do. */
  check: "auth|authentication|verify|verification|signature|security|access|allow|require|enforce|guard|check|cors|admin, env|environment|stage$",
  development: `dev|development|local|localhost|test|testing|staging|preview|sandbox|demo|debug|mock|fake|stub|dummy,
    console|log|noop|none|no|off|0|false|disable|disabled|skip|bypass|open|public|insecure|unsafe|dry|simulat*|maintenance`,
  /** Headers that say nothing of who calls or what they want. */
  incidentalHeader: `^origin|referer|upgrade|connection|range|via|forwarded|baggage|traceparent|tracestate$,
    ^accept|content|if|sec|cf|sentry|fly, ^access control, ^true client, ^x forwarded|client|supabase|vercel|envoy,
    ^x request|correlation|trace id$`,
  /** Hosts where functions report their own errors and timings, whoever called. */
  telemetry: "*sentry*|posthog|logflare|logtail|betterstack*|axiom|datadog*|honeycomb|newrelic|bugsnag|rollbar|langfuse|langsmith|otel|otlp, dsn variable",
  sqlWrite: "insert|update|delete|truncate",
  cache: "upstash|*redis*|cache|caches",
  keySet: "*jwks*|certs|keys|x509, well known",
  /** Paths where a function asks another service whether its caller is who they say. */
  verifier: "*verify*|*validat*|tokeninfo|userinfo|introspect*|*captcha*, verification check, debug token, accounts lookup, me|user$",
  tokenEndpoint: "token|accesstoken|*oauth*",

  credential: `*token|*secret|password|passcode|passphrase|pin|otp|key|apikey|hash|signature|sig|hmac|nonce|jwt|auth$,
    authorization|credential|code|captcha|cookie|licence|license|invite|invitation|voucher$`,
  /** What may follow a credential's name. */
  formOfCredential: "hash|digest|prefix|value|sha|sha1|sha256|sha512$",
  harmlessCode: `zip|post|postal|country|lang|language|currency|locale|status|error|result|response|return|reason|area|product code|key|hash,
    idempotency|cache|sort|storage|file|object|content|ip|email|phone|device code|key|hash,
    fingerprint|referral|promo|coupon|discount code|key|hash, year|quarter|month|week|day|date|period code|key`,
  log: `${ATTEMPTS}, ${BLOCKED}, log|logs|audit|audits|rate|ratelimit|ratelimits|throttle|usage|metric|metrics|error|errors,
    failure|failures|nonce|nonces|webhook|webhooks|security|incident|incidents|violation|violations|debug,
    trace|traces|analytics|heartbeat|heartbeats|quota|quotas|counter|counters`,
  limit: `${ATTEMPTS}, rate limit*, ratelimit*|throttle*|blocklist|blacklist, ${BLOCKED}`,
  /** How functions say "not you" with a status that does not. */
  refusal: `unauthorized|unauthorised|unauthenticated|forbidden, access denied, not an admin, not|be logged|signed in,
    not authenticated|authorized|authorised, non|no|não|nao|nicht|niet authenti*|autenti*|autori*,
    admin|admins only|required, admin|admins * only|required, no matching ${PROOF}, no matching * ${PROOF},
    ${WRONG} ${PROOF}|key, ${WRONG} * ${PROOF}|key, ${WRONG} * * ${PROOF}|key, ${WRONG} * * * ${PROOF}|key,
    missing|no|kein ${HEADER}, missing|no * ${HEADER}, missing|no * * ${HEADER}, missing required headers, in a synchronous context,
    ${PROOF} ${FAILED}, ${PROOF} * ${FAILED}, ${PROOF} * is ${FAILED}, ${PROOF} does not match, ${PROOF} * does not match,
    api key ${FAILED}, api key is ${FAILED}, authori*|authentication|signature required|missing,
    authori*|authentication|signature header|is required|missing, authori*|authentication|signature header is required|missing`,
  noSuchRoute: `method not allowed|supported, method * not allowed|supported, method * * not allowed|supported, only post|get,
    invalid|unsupported method, invalid|unsupported request method, unknown|invalid|unsupported|unhandled route|endpoint|path`,
  /** An error that may come of the made-up surroundings. */
  accident: "*config*|missing|env*|undefined|null|invalid|fail*|internal|cannot, not set|a",
  /** An error that the runtime threw, and no author wrote. */
  crash: "type|range|syntax|data|operation|reference error, invalid key length|data, failed to decode, cannot read|destructure, is not a function, is not iterable|defined, invalid time|url, unexpected token|end",
  secretVariable: "*key|*secret|*token|*password$",
  cipherKey: "encryption|enc|cipher|aes|crypto key",
  publicVariable: "publi*|anon, site key",
  notice: "notification|notifications|activity|activities|inbox|feed",
  concealed: "private|hidden|draft|secret|unlisted|none|self|me",
  overLimit: "limited|exceeded|blocked|banned",
  /** Routines that decide who may go on. */
  test: "verify|validate|authenticate|authorize|is|has|can|check",
  oauth: "*auth*|state|states",
  /** Columns and values by which an owner lets others see a row. */
  shared: "public|published|shared|share|sharing|visible|visibility|private|listed|unlisted|everyone|open|discoverable",
  secretColumn: `*token|*secret|password|passcode|passphrase|otp|apikey|pin|jwt|nonce$,
    token|secret|password|otp|pin|key hash|encrypted|enc$, api|private|secret|access|license|licence|stream|signing key$,
    invite|invitation|access|verification|reset|join|recovery|backup|otp|pin code|codes$, stripe|checkout|payment session id$`,
  /** Tables in which a bare `code` is a secret. */
  tableOfSecrets: "invite|invites|invitation|invitations|otp|otps|verification|verifications|reset|resets",
  address: "email|emails$, email address$",
  phone: "phone|mobile|whatsapp|telephone|tel$, phone|mobile|whatsapp|contact number|no$",
  userColumn: "user|owner|author|creator|profile id|uid|uuid$, created|owned|uploaded|posted|submitted|added|requested by$, ^uid$",
  device: "push|device|devices|fcm|apns|expo|onesignal|endpoint|p256dh",
  /** Fields and columns that pick an account at a payment service, and the hosts of such services. */
  billed: "customer|subscription id|code$, stripe|connect account id$",
  paymentHost: "stripe|paddle|lemonsqueezy|polar|chargebee|asaas|mercadopago|razorpay|paystack|squareup*|paypal|mollie",
  billingAccount: "portal|invoices|charges|subscriptions, payment methods",
  /** Services that keep a business's records of people, by host and path. */
  recordsHost: `airtable|monday|notion|hubapi|salesforce|pipedrive|zendesk|intercom|freshdesk|zoho*|mailchimp|klaviyo|calendly,
    gohighlevel|leadconnectorhq|trello|asana|atlassian|clickup|myshopify|intuit|xero|dropbox*|typeform|jotform|imap|pop3|clerk|auth0|okta|workos,
    gmail|drive|calendar v1|v2|v3, v4 spreadsheets, graph microsoft`,
  query: "query|search|graphql",
  payee: "account|subaccount|merchant|recipient id|code$",
  settings: "setting|settings|config|configs|configuration|secrets$",
  people: "profile|profiles|user|users$",
  /** The table in which every user has a row, and not only some kind of user. */
  profiles: "^profile|profiles|user|users$, ^user|app profile|profiles|users$",
  kindOfPerson: "*ers|*ors|*ants|*ents|*ees|*ists|*ians|*ships|profiles|team|crew|personnel$",
  /** Columns by which links and lists name a row. */
  reference: "id|ids|uuid|slug|username|handle|path|url|wallet$, wallet address$",
  /** Those of them that a server or a payment service draws, and tells only to the one concerned. */
  issued: "session id$, stripe|connect account id$",
  /** Columns that a person may have to know, in order to be shown a row. */
  proof: "birth*|dob|ssn|qr|barcode|answer|fingerprint|session|tracking",
  filePath: "path|paths$, file|storage|object key|name$",
  team: "team*|org|orgs|organi*|tenant*|workspace*|compan*|account|accounts|household*|famil*|group|groups$",
  privileged: "*admin*|owner*|staff|super*|moderator*|manager*|root|operator*|editor*|premium|pro|enterprise",
  state: "status|state|role|roles|type|kind|plan|tier|level|visibility|currency|locale|language|timezone|provider$",
  signUp: "new|created|create user|profile, user created, signup, sign up",
  live: "active|enabled|valid",
  ended: "deleted|removed|revoked|archived|cancelled|canceled|banned|blocked|locked|suspended|disabled|used|consumed",
  future: "expir*|until|end|ends|due|deadline|next|scheduled, valid to",
  tally: "attempt*|retry|retries|fail*|used|uses|usage|count|version|position|order",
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

/** Columns that hold a user's id. */
export function isUserColumn(table: string, column: string): boolean {
  return soundsLike("userColumn", column) ||
    column === "id" && soundsLike("people", table);
}

/** Tables of counters and codes, whose stale rows many functions sweep up for whoever calls. */
export function isSwept(table: string): boolean {
  return (["log", "tableOfSecrets", "cache"] as const).some((kind) =>
    soundsLike(kind, table)
  );
}

/** `userId`, `user_id` and `User-Id` all give "user id". */
export function wordsOf(name: string): string {
  return name.replace(/([a-z\d])([A-Z])/g, "$1 $2")
    .replace(/[^\p{L}\d]+/gu, " ").trim().toLowerCase();
}
