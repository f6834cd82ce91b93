// deno-lint-ignore-file no-import-prefix ban-unused-ignore ban-unknown-rule-code
/**
 * Keygate in one file. It says who is calling a Supabase Edge Function, and
 * hands the function a client that runs as that caller's Postgres role. Paste
 * it beside your index.ts, and switch `verify_jwt` off for that function.
 *
 * A key says *what* calls: a publishable one runs as `anon`, and a secret one
 * as `service_role`. A token says *who*, and makes the role `authenticated`.
 * `decide` is the whole decision, and what follows it is the detail.
 *
 * The full module decides alike, and moving to it changes only the import.
 * This file lacks its other options, its cache of verdicts, its limit on forged
 * tokens, its retries and pauses in an outage, and its budget for log lines.
 * Its clients follow no redirect, show their key if printed, and have no
 * session: `auth.getUser()` works, but `updateUser` and `signOut` do not.
 * @module
 */
import { createHash } from "node:crypto";
import { SupabaseClient } from "npm:@supabase/supabase-js@2.120.1";
import type { JWK } from "npm:jose@6.3.1"; // Its parts alone load faster.
import * as base64url from "npm:jose@6.3.1/base64url";
import { decodeProtectedHeader } from "npm:jose@6.3.1/decode/protected_header";
import { createLocalJWKSet } from "npm:jose@6.3.1/jwks/local";
import { compactVerify } from "npm:jose@6.3.1/jws/compact/verify";
import { decodeJwt } from "npm:jose@6.3.1/jwt/decode";
import { UnsecuredJWT } from "npm:jose@6.3.1/jwt/unsecured";

/** A legacy `anon` key is publishable, and a `service_role` one is secret. */
export type KeyKind = "publishable" | "secret";
/** Who may call. In `kind:NAME`, a final `*` matches any ending. */
export type Rule = KeyKind | `${KeyKind}:${string}` | "user" | "anyone";
/** What a function admits. */
export type Policy = Readonly<{
  allow: Rule | readonly Rule[];
  admin?: boolean; // Adds a client that bypasses Row Level Security.
  user?: { withoutKey?: boolean }; // Admits a user who sends no `apikey`.
  log?: ((event: { level: string; event: string }) => unknown) | false;
  env?: Record<string, string | undefined>; // Is read in place of `Deno.env`.
}>;
/** Describes a key, and never holds it. The fingerprint is its SHA-256. */
export type ApiKey = Readonly<
  { kind: KeyKind; name: string; legacy: boolean; fingerprint: string }
>;
/** A verified user. Never authorize on `user_metadata`, which users edit. */
export type User = Readonly<{ id: string; claims: Record<string, unknown> }>;
/** What a handler gets. `key` and `user` are null only if the policy allows. */
export type Context<P extends Policy = Policy> = {
  readonly caller: Readonly<{
    role: string;
    key: "anyone" extends P["allow"] | P["allow"][number] ? ApiKey | null
      : ApiKey | (P extends { user: object } ? null : never);
    user: P["allow"] extends "user" | readonly "user"[] ? User : User | null;
  }>;
  readonly supabase: SupabaseClient;
} & (P extends { admin: true } ? { readonly admin: SupabaseClient } : unknown);

/** Runs `handler` for the callers that `policy` admits, and refuses others. */
export function guard<const P extends Policy>(
  policy: P,
  handler: (req: Request, context: Context<P>) => Response | Promise<Response>,
): (request: Request) => Promise<Response> {
  checkPolicy(policy, handler);
  let setup = attempt(() => setUp(policy));

  return async (request) => {
    const call: Call = { request };
    try {
      const preflight = answerPreflight(request);
      if (preflight) return withCors(preflight);
      setup ??= setUp(policy); // Each request is told of a bad variable.
      const context = await decide(setup, call);
      const answer = await handler(request, context as Context<P>);
      if (answer instanceof Response) return withCors(answer);
      throw new TypeError("The handler returned no Response.");
    } catch (error) {
      const own = error instanceof Response && attempt(() => withCors(error));
      if (!own) await dropBody(request);
      return own || withCors(refuse(error, policy, call));
    }
  };
}

/** Goes from a request to its handler's context, or throws a `Refusal`. */
async function decide(setup: Setup, call: Call): Promise<object> {
  const { headers } = call.request;
  const { url, keys, policy, policy: { allow: rules } } = setup;
  const isOpen = rules.includes("anyone");
  const takesUser = rules.includes("user");
  const takesKeylessUser = takesUser && (isOpen || policy.user?.withoutKey);

  // 1. The credentials are of a sane size.
  const apikey = headers.get("apikey") ?? "";
  const authorization = headers.get("authorization") ?? "";
  const isLarge = apikey.length > 2048 || authorization.length > 16_384;
  if (isLarge) throw new Refusal("credentials_too_large");
  const token = authorization.replace(/^bearer([ \t]+|$)/i, "");
  const bearer = token === authorization ? "" : token;

  // 2. Only the whole of a configured key counts: no prefix, role claim or even
  // signature does. Looking up a hash takes no longer for a nearly right guess.
  const key = keys.get(sha256(apikey || bearer));
  const second = keys.get(sha256(token));
  const secret = [key, second].find((one) => one?.kind === "secret");
  Object.assign(call, { key: secret ?? key ?? apikey, token, keys }); // To log.

  // 3. A secret key in a browser has leaked, whatever else is wrong.
  if (secret && isBrowser(headers)) throw new Refusal("secret_key_in_browser");

  // 4. The key belongs in `apikey`, but old jobs send a legacy one as Bearer.
  const isMisplaced = !apikey && (key ? !key.legacy : bearer.startsWith("sb_"));
  if (isMisplaced) throw new Refusal("key_in_authorization");
  if (!key && (apikey || keyRole(bearer))) throw new Refusal("invalid_api_key");
  if (!key && !isOpen && !takesKeylessUser) {
    const advice = "To admit a user who sends no apikey, set user.withoutKey.";
    throw new Refusal("missing_api_key", claimsOf(token)?.sub && advice);
  }

  // 5. The key is live. Only a secret one waits, for its first check.
  if (key?.isOff) throw new Refusal("legacy_key_disabled");
  if (key && (key.legacy || key === secret || key.isRevoked)) watch(url, key);
  if (key === secret) await key?.firstCheck;
  if (key?.isRevoked) throw new Refusal("revoked_api_key");

  // 6. A rule admits the key, or could with a user.
  const { kind, names = [], legacy, fingerprint } = key ?? {};
  const listed = names.find((name) => isListed(`${kind}:${name}`, rules));
  const isEnough = isOpen || listed || kind && rules.includes(kind);
  if (!isEnough && !takesUser) throw new Refusal("key_not_allowed");

  // 7. `Authorization` is harmless, or proves a user. A bad token is refused on
  // every function: it never falls back to `anon`, or up to `service_role`.
  const mustVerify = key
    ? headers.has("authorization") && !isHarmless(token, key, setup)
    : takesKeylessUser && (isOpen ? "sub" in { ...claimsOf(bearer) } : token);
  const user = mustVerify ? await verify(setup, bearer, key) : null;
  if (!isEnough && !user) throw new Refusal("user_required");

  // 8. The clients. A caller with no key borrows one, and never a secret one.
  const isSecret = kind === "secret";
  const role = user ? "authenticated" : isSecret ? "service_role" : "anon";
  const apiKey = { kind, name: listed ?? names[0], legacy, fingerprint };
  const context = { caller: { role, key: key ? apiKey : null, user } };
  const ownKey = (): Key => key ?? pickKey(setup, "publishable");
  lazily(context, "supabase", () => connect(url, ownKey(), user && bearer));
  const adminKey = policy.admin && (isSecret ? key : pickKey(setup, "secret"));
  if (adminKey) lazily(context, "admin", () => connect(url, adminKey, null));
  if (key && Date.now() - (key.loggedAt ?? 0) >= 60_000) {
    key.loggedAt = Date.now();
    log(policy, "info", "admitted", { key });
  }
  return context;
}

/** A configured key, and what this worker has learnt of it. */
interface Key extends Omit<ApiKey, "name"> {
  readonly text: string;
  readonly names: string[];
  readonly isOff: boolean; // By KEYGATE_LEGACY_KEYS.
  isRevoked?: boolean;
  firstCheck?: Promise<unknown>;
  checkedAt?: number;
  loggedAt?: number;
}

function isListed(name: string, rules: Rule[]): boolean {
  const opens = (rule: Rule): boolean => name.startsWith(rule.slice(0, -1));
  return rules.some((rule) => rule.endsWith("*") ? opens(rule) : rule === name);
}

/** PowerShell and Apps Script also say `Mozilla/`, but name no engine. */
function isBrowser(headers: Headers): boolean {
  const agent = headers.get("user-agent") ?? "";
  return headers.has("sec-fetch-site") ||
    agent.includes("Mozilla/") && /AppleWebKit|Gecko|Trident/.test(agent);
}

/** A legacy key is a JWT with one of these two roles, and no `sub`. */
function keyRole(text: string): string | undefined {
  const { sub, role } = claimsOf(text) ?? {};
  return ["anon", "service_role"].find((r) => r === role && sub === undefined);
}

/**
 * A deleted key lingers in a worker's environment, so the gateway is asked
 * about it once a minute. It may only veto, and an outage changes nothing.
 */
function watch(url: string, key: Key): void {
  if (Date.now() - (key.checkedAt ?? 0) < 60_000) return;
  key.checkedAt = Date.now();
  const asked = ask(`${url}/auth/v1/settings`, { apikey: key.text });
  const check = asked.then(({ status }) => {
    if (status === 200 || status === 401) key.isRevoked = status === 401;
  });
  key.firstCheck ??= within(2000, check);
  Reflect.get(globalThis, "EdgeRuntime")?.waitUntil?.(check);
}

/** A live key of ours: `default`, else the first by name, else the legacy. */
function pickKey({ url, keys }: Setup, kind: KeyKind): Key {
  const rank = ({ legacy, names }: Key): string =>
    legacy ? "2" : names.includes("default") ? "0" : `1${names[0]}`;
  const ranked = [...keys.values()].sort((a, b) => rank(a) < rank(b) ? -1 : 1);
  for (const key of ranked) {
    if (key.kind !== kind || key.isOff) continue;
    watch(url, key);
    if (!key.isRevoked) return key;
  }
  misconfigured(`SUPABASE_${kind.toUpperCase()}_KEYS has no live key.`);
}

/** A signed-out client repeats a key in `Authorization`, or sends it empty. */
function isHarmless(token: string, key: Key, { keys, policy }: Setup): boolean {
  const second = keys.get(sha256(token));
  if (second === key || second?.legacy && second.kind === key.kind) return true;
  // Beside a secret key no more is overlooked, or a server that relays the
  // header of a signed-out client would end up as `service_role`.
  const isPublic = key.kind === "publishable";
  if (isPublic && (token === "" || keyRole(token) === "anon")) return true;
  const isKey = second || token.startsWith("sb_") || keyRole(token);
  if (isKey) throw new Refusal("conflicting_keys");
  // On an open function, what is no JWT may be the handler's own scheme.
  return isPublic && policy.allow.includes("anyone") && !claimsOf(token);
}

async function verify(setup: Setup, jwt: string, key?: Key): Promise<User> {
  const isSigned = await checkSignature(setup, jwt).catch((error) => {
    throw error instanceof Refusal ? error : new Refusal("invalid_token");
  });
  const user = checkClaims(jwt);
  if (!isSigned) await askAuth(setup, jwt, key);
  // The project's OAuth server gives tokens to other apps too. Auth drops their
  // `client_id` after a second factor, but keeps the way that they signed in.
  const { role, client_id: app, amr } = user.claims;
  const methods = [amr].flat().map((one) => isRecord(one) ? one.method : one);
  const byOAuth = methods.includes("oauth_provider/authorization_code");
  if (role === "authenticated" && app === undefined && !byOAuth) return user;
  throw new Refusal("user_not_allowed");
}

/** Throws on a forgery. False means that only Auth can tell. */
async function checkSignature(setup: Setup, jwt: string): Promise<boolean> {
  const { alg = "", kid, crit } = decodeProtectedHeader(jwt);
  const isKnown = /^([HERP]S256|[ER]S384|[ER]S512|EdDSA|Ed25519)$/.test(alg);
  const isCompact = /^[\w-]+\.[\w-]+\.[\w-]+$/.test(jwt);
  if (!isKnown || !isCompact || crit) throw new Refusal("invalid_token");
  if (alg === "HS256") {
    if (setup.secrets.length === 0) return false; // As on the hosted platform.
    await Promise.any(setup.secrets.map((one) => compactVerify(jwt, one)));
    return true;
  }
  const keys = await signingKeys(setup, kid);
  if (alg === "ES512" && kid && lists(keys, kid)) return false; // Not in Deno.
  await compactVerify(jwt, createLocalJWKSet({ keys }));
  return true;
}

/** Throws unless these are a user's claims, by the Data API's own standard. */
function checkClaims(jwt: string): User {
  const claims = claimsOf(jwt) ?? {};
  try {
    UnsecuredJWT.decode(new UnsecuredJWT(claims).encode(), {
      audience: "authenticated",
      requiredClaims: ["exp"],
      clockTolerance: 30,
      // Only given an age limit does jose refuse an `iat` in the future.
      maxTokenAge: claims.iat === undefined ? undefined : 2 ** 53,
    });
  } catch (error) {
    const isExpired = isRecord(error) && error.code === "ERR_JWT_EXPIRED";
    throw new Refusal(isExpired ? "expired_token" : "invalid_token");
  }
  // An ID token has no role, and an app key's token must not pass as its owner.
  const { sub, role } = claims;
  const isUsers = [sub, role].every((one) => one && typeof one === "string");
  if (!isUsers || "app_key" in claims) throw new Refusal("invalid_token");
  return { id: String(sub), claims };
}

/** `SUPABASE_JWKS` is as old as the worker, so a newer key is fetched. */
async function signingKeys(setup: Setup, kid?: string): Promise<JWK[]> {
  const { url, jwks, fetched } = setup;
  if (lists(jwks, kid)) return jwks;
  const maxAge = lists(fetched.keys, kid) ? 600_000 : 30_000;
  if (Date.now() - fetched.at < maxAge) return fetched.keys;
  fetched.asked ??= ask(`${url}/auth/v1/.well-known/jwks.json`);
  const { status, body } = await fetched.asked;
  fetched.asked = undefined;
  if (status !== 200 || !isJwks(body.keys)) throw outage("The JWKS", status);
  return Object.assign(fetched, { keys: body.keys, at: Date.now() }).keys;
}

/** Throws unless Auth vouches for the token. */
async function askAuth(setup: Setup, jwt: string, key?: Key): Promise<void> {
  const { sub, exp = 0 } = claimsOf(jwt) ?? {};
  const { status, body } = await ask(`${setup.url}/auth/v1/user`, {
    apikey: (key ?? pickKey(setup, "publishable")).text,
    authorization: `Bearer ${jwt}`,
  });
  if (status === 200 && body.id === sub) return;
  // A 401 is the gateway refusing the key, and says nothing about the token.
  if (status === 401 && key) throw new Refusal("revoked_api_key");
  if (status === 401) misconfigured("The gateway refuses a publishable key.");
  const code = status === 400 || status === 403 ? `${body.error_code}` : "";
  const isOver = /^(session_not_found|user_not_found|user_banned)$/.test(code);
  if (isOver) throw new Refusal("session_ended");
  if (code !== "bad_jwt") throw outage("Auth", status);
  throw new Refusal(exp > Date.now() / 1e3 ? "invalid_token" : "expired_token");
}

/**
 * A client that sends this key and token, and nothing else of the caller's. Its
 * parts are built apart, so a sign-in through `auth` changes no query's role.
 */
function connect(url: string, { text }: Key, jwt: string | null): object {
  const headers = { Authorization: `Bearer ${jwt ?? text}` };
  const build = (part: string, options = {}): SupabaseClient =>
    new SupabaseClient(url, text, {
      accessToken: part === "auth" ? undefined : () => Promise.resolve(jwt),
      auth: { persistSession: false, autoRefreshToken: false },
      global: { fetch: fetchBelow(`${url}/${part}/v1/`), ...options },
      realtime: { fetch: fetchBelow(`${url}/realtime/v1/`) },
    });
  const client = build("rest");
  // `subscribe()` reads this at once, and would otherwise join as the key.
  client.realtime.accessTokenValue = jwt ?? text;
  lazily(client, "storage", () => build("storage").storage);
  lazily(client, "functions", () => build("functions").functions);
  return lazily(client, "auth", () => build("auth", { headers }).auth);
}

/** No name with `..` in it, and no redirect, takes a key out of this path. */
function fetchBelow(base: string): typeof fetch {
  return async (url: unknown, init?: RequestInit) => {
    const path = `${url}`.replace(/[?#].*|[\s\p{Cc}]/gsu, "");
    const climbs = /([/\\]|%2f|%5c)(\.|%2e){2}($|[/\\]|%2f|%5c)/i.test(path);
    return path.startsWith(base) && !climbs
      ? await fetch(`${url}`, { ...init, redirect: "manual" })
      : Response.json({ code: "invalid_name" }, { status: 400 });
  };
}

/** Throws on what it does not know, since a typo must switch no check off. */
function checkPolicy(policy: Policy, handler: unknown): void {
  function fail(message: string): never {
    throw new TypeError(`Keygate starter: ${message}.`);
  }
  if (!isRecord(policy)) fail("policy must be an object");
  const { allow, admin = false, user = {}, log, env = {}, ...rest } = policy;
  const { withoutKey = false, ...restOfUser } = { ...user };
  const rules = [allow].flat();
  const rule = /^(user|anyone|(publishable|secret)(:([^\s*:,]+\*?|\*))?)$/;
  const isRule = (one: unknown) => typeof one === "string" && rule.test(one);
  const [other] = Object.keys({ ...rest, ...restOfUser });
  const more = "The full module takes more";
  if ("auth" in rest) fail(`auth is no option: rename it to allow. ${more}`);
  if (other !== undefined) fail(`${other} is not an option. ${more}`);
  if (!rules.length || !rules.every(isRule)) fail(`allow is no rule. ${more}`);
  if (typeof admin !== "boolean") fail(`admin must be true or false. ${more}`);
  if (!isRecord(user) || !isRecord(env)) fail("user and env must be objects");
  if (log && typeof log !== "function") fail("log must be a function or false");
  const fit = rules.includes("user") ? [true, false] : [false];
  if (!fit.includes(withoutKey)) fail('withoutKey: true needs a "user" rule');
  if (typeof handler !== "function") fail("the handler must be a function");
}

interface Setup {
  readonly policy: Omit<Policy, "allow"> & { allow: Rule[] };
  readonly url: string;
  readonly keys: Map<string, Key>; // By fingerprint.
  readonly jwks: JWK[]; // The public keys in SUPABASE_JWKS,
  readonly secrets: Uint8Array[]; // and its HS256 secrets.
  readonly fetched: { keys: JWK[]; at: number; asked?: Promise<Reply> };
}

function setUp({ user, ...given }: Policy): Setup {
  const policy = { ...given, allow: [given.allow].flat(), user: { ...user } };
  const address = read(policy, "SUPABASE_URL").match(/^https?:\/\/.*$/i)?.[0];
  const url = URL.parse(address ?? "")?.href.replace(/\/+$/, "");
  if (!url) misconfigured("SUPABASE_URL is missing, or is not an http(s) URL.");
  const mintsTokens = read(policy, "KEYGATE_JWT_SECRET") !== "";
  if (mintsTokens) misconfigured("KEYGATE_JWT_SECRET needs the full module.");
  const signing = attempt(() => readJwks(read(policy, "SUPABASE_JWKS")));
  if (!signing) ignore(policy, "SUPABASE_JWKS is not a JSON Web Key Set.");
  const [keys, fetched] = [readKeys(policy), { keys: [], at: 0 }];
  return { policy, url, keys, fetched, jwks: [], secrets: [], ...signing };
}

// deno-fmt-ignore
const KEY_VARIABLES = [
  "SUPABASE_PUBLISHABLE_KEYS", "SUPABASE_SECRET_KEYS", // JSON, name to key
  "SUPABASE_PUBLISHABLE_KEY", "SUPABASE_SECRET_KEY", // named `default`
  "KEYGATE_PUBLISHABLE_KEYS", "KEYGATE_SECRET_KEYS", // further keys of yours
  "SUPABASE_ANON_KEY", "SUPABASE_SERVICE_ROLE_KEY", // named for their role
];

function readKeys(policy: Policy): Map<string, Key> {
  const setting = read(policy, "KEYGATE_LEGACY_KEYS");
  const isOn = /^(on|true|1|yes|)$/i.test(setting);
  const isClear = isOn || /^(off|false|0|no)$/i.test(setting);
  if (!isClear) misconfigured("KEYGATE_LEGACY_KEYS must be on or off.");
  const keys = new Map<string, Key>();
  for (const variable of KEY_VARIABLES) {
    const kind = /SECRET|SERVICE/.test(variable) ? "secret" : "publishable";
    const role = /ANON|SERVICE_ROLE/.exec(variable)?.[0].toLowerCase();
    const value = read(policy, variable);
    const isList = variable.endsWith("KEYS") && /[{}[\]"]/.test(value);
    const list = isList ? parseJson(value) : { [role ?? "default"]: value };
    if (!isRecord(list)) misconfigured(`${variable} is not a JSON object.`);
    for (const [name, entry] of Object.entries(list)) {
      const text = clean(entry);
      const [fingerprint, legacy] = [sha256(text), Boolean(claimsOf(text))];
      const key = { legacy, fingerprint, text, isOff: legacy && !isOn };
      if (!isKey(text, kind)) {
        const isBlank = !text && typeof (entry ?? "") === "string";
        if (!isBlank) ignore(policy, `An entry of ${variable} is no key.`);
      } else if (!keys.has(fingerprint)) {
        keys.set(fingerprint, { ...key, kind, names: [name] });
      } else if (!role) keys.get(fingerprint)?.names.push(name);
    }
  }
  return keys.size > 0 ? keys : misconfigured(`No key is in ${KEY_VARIABLES}.`);
}

/** No placeholder becomes a secret key, and no powerful key a public one. */
function isKey(text: string, kind: KeyKind): boolean {
  const role = claimsOf(text)?.role ?? "anon";
  if (!/^[ -~]{20,}$/.test(text)) return false;
  return kind === "secret"
    ? role === "service_role" || /^sb_secret_[\w-]{31,}$/.test(text)
    : role === "anon" && !text.includes("sb_secret_");
}

function readJwks(text: string): Pick<Setup, "jwks" | "secrets"> | undefined {
  const parsed: unknown = JSON.parse(text || "[]");
  const keys = isRecord(parsed) ? parsed.keys : parsed ?? [];
  if (!isJwks(keys)) return undefined;
  const secrets = keys.flatMap(({ kty, k }) => kty === "oct" && k || []);
  const jwks = keys.filter(({ kty }) => kty !== "oct");
  return { jwks, secrets: secrets.map(base64url.decode) };
}

/** Undoes pasting: spaces, line ends, a byte-order mark and quotes. */
function clean(value: unknown): string {
  const text = typeof value === "string" ? value.trim() : "";
  if (!/^["'`“‘][^]*["'`”’]$/.test(text)) return text;
  const unescaped = parseJson(text);
  return clean(typeof unescaped === "string" ? unescaped : text.slice(1, -1));
}

/** Fixed text only, so that no refusal echoes a caller or gives a key away. */
// deno-fmt-ignore
const REFUSALS = {
  missing_api_key: [401, "The request has no API key.", "Send one in the apikey header."],
  invalid_api_key: [401, "The API key is not this project's.", "Use a current key."],
  key_in_authorization: [401, "The API key is only in Authorization.", "Send it in apikey."],
  conflicting_keys: [401, "Authorization holds a second key.", "Send a token there, or nothing."],
  legacy_key_disabled: [401, "Legacy API keys are switched off.", "Use a current key."],
  revoked_api_key: [401, "The API key was deleted or disabled.", "Use a current key."],
  secret_key_in_browser: [401, "A browser sent a secret key.", "It leaked: replace and delete it."],
  user_required: [401, "This function needs a signed-in user.", "Send their token as Bearer."],
  invalid_token: [401, "The user's token is not valid.", "Sign in again."],
  expired_token: [401, "The user's token has expired.", "Refresh the session and retry once."],
  session_ended: [401, "The user's session has ended.", "Sign in again."],
  key_not_allowed: [403, "This key may not call this function.", "Use one that its policy allows."],
  user_not_allowed: [403, "This user may not call this function.", "Sign in to this app itself."],
  credentials_too_large: [431, "The credentials are too large.", "Send only a key and a token."],
  misconfigured: [500, "The function is not set up correctly.", "Its logs give the cause."],
  internal_error: [500, "The function failed.", "Its logs give the cause."],
  // An outage is never a 401, on which an app would sign its user out.
  upstream_unavailable: [503, "Auth did not answer.", "Keep the user signed in, and retry."],
} as const;

class Refusal {
  constructor(readonly code: keyof typeof REFUSALS, readonly forLog?: string) {}
}

function misconfigured(message: string): never {
  throw new Refusal("misconfigured", message);
}

function refuse(thrown: unknown, policy: Policy, call: Call): Response {
  const { code, forLog } = thrown instanceof Refusal
    ? thrown
    : new Refusal("internal_error", attempt(() => redact(thrown, call)));
  const [status, error, hint] = REFUSALS[code];
  const level = status >= 500 || code.startsWith("secret") ? "error" : "warn";
  const event = code === "internal_error" ? "handler_failed" : "refused";
  log(policy, level, event, { code, key: call.key, message: forLog });
  const headers = new Headers({ "cache-control": "no-store" });
  if (status === 401) headers.set("www-authenticate", "Bearer");
  return Response.json({ error, code, hint }, { status, headers });
}

/** The platform can hold an answer back until its request has been read. */
async function dropBody(request: Request): Promise<void> {
  const reader = attempt(() => request.body?.getReader());
  const end = Date.now() + 10_000;
  for (let size = 0; reader && size <= 32 * 2 ** 20 && Date.now() < end;) {
    size += (await within(2000, reader.read()))?.value?.length ?? Infinity;
  }
  reader?.cancel().catch(() => {});
}

/** A browser asks with no credentials. A fixed list would break new clients. */
function answerPreflight({ method, headers: sent }: Request): Response | null {
  const asked = (what: string) => sent.get(`access-control-request-${what}`);
  if (method !== "OPTIONS" || asked("method") === null) return null;
  const headers = {
    "access-control-allow-methods": asked("method") ?? "",
    "access-control-allow-headers": asked("headers") ?? "",
    "access-control-max-age": "86400",
    "vary": "Access-Control-Request-Method, Access-Control-Request-Headers",
  };
  return new Response(null, { status: 204, headers });
}

/** Any page may call, since no cookie counts as a credential here. */
function withCors(response: Response): Response {
  const name = "access-control-allow-origin";
  if (response.status === 101 || response.headers.has(name)) return response;
  const copy = new Response(response.body, response); // It may be immutable.
  copy.headers.set(name, "*");
  return copy;
}

type Level = "info" | "warn" | "error";
type Facts = { code?: string; key?: Key | string; message?: string };
type Call = Facts & { request: Request; token?: string; keys?: Setup["keys"] };
type Reply = { status: number; body: Record<string, unknown> };

/** Of an unknown key, Supabase's advice is to log 6 characters at most. */
function log({ log }: Policy, level: Level, event: string, facts: Facts): void {
  const start = /^(?:sb_secret_|sb_publishable_)?[\w-]{0,6}/;
  const key = typeof facts.key === "object"
    ? { name: facts.key.names[0], fingerprint: facts.key.fingerprint }
    : facts.key && `${start.exec(facts.key)}…`;
  const line = { level, event, ...facts, key: key || undefined };
  if (log === undefined) console[level](JSON.stringify(line));
  else if (log) Promise.resolve(attempt(() => log(line))).catch(() => {});
}

/** Leaves out queries, passwords in URLs, keys, tokens and pieces of those. */
function redact(error: unknown, { token, keys }: Call): string {
  const text = error instanceof Error ? error.stack : JSON.stringify(error);
  const known = [token, ...keys?.values().map((key) => key.text) ?? []].join();
  const isSecret = (word: string): boolean =>
    [...word.matchAll(/(?=(.{7}))/g)].some(([, part]) => known.includes(part));
  return `${text}`.slice(0, 2000)
    .replace(/(sb_|eyJ)[\w.-]+|\?\S+|(?<=:\/\/)\S+(?=@)/g, "…")
    .replace(/\S+/g, (word) => isSecret(word) ? "…" : word);
}

/** Never throws: status 0 means that no answer came in time. */
async function ask(url: string, headers = {}): Promise<Reply> {
  const init = { headers, signal: AbortSignal.timeout(4500) };
  const got = await fetch(url, { ...init, redirect: "manual" }).catch(() => {});
  const body = await got?.json().catch(() => {});
  return { status: got?.status ?? 0, body: isRecord(body) ? body : {} };
}

/** The work's result, unless it fails or takes longer than that. */
function within<T>(ms: number, work: Promise<T>): Promise<T | void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms);
    work.then(resolve, () => resolve()).finally(() => clearTimeout(timer));
  });
}

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

function lazily(target: object, name: string, build: () => object): object {
  let built: object | undefined;
  const get = (): object => built ??= build();
  return Object.defineProperty(target, name, { get, enumerable: true });
}

/** What a JWT says of itself. That may refuse a request, but never admit it. */
const claimsOf = (text: string) => attempt(() => decodeJwt(text));
const parseJson = (text: string): unknown => attempt(() => JSON.parse(text));
const sha256 = (of: string) => createHash("sha256").update(of).digest("hex");
const read = ({ env }: Policy, name: string): string =>
  clean(env ? env[name] : Deno.env.get(name));
const ignore = (policy: Policy, message: string): void =>
  log(policy, "warn", "entry_ignored", { message });
const outage = (service: string, status: number): Refusal =>
  new Refusal("upstream_unavailable", `${service} gave status ${status}.`);
const lists = (keys: JWK[], kid: unknown): boolean =>
  keys.some((key) => typeof kid !== "string" || key.kid === kid);
const isJwks = (keys: unknown): keys is JWK[] =>
  Array.isArray(keys) && keys.every(isRecord);
const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);
