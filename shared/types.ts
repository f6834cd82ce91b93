import type { SupabaseClient } from "./lib/deps.ts";

/** Publishable keys are public and run as `anon`. Secret keys bypass Row Level Security. */
export type KeyKind = "publishable" | "secret";

/** Who may call. In `kind:NAME`, a final `*` matches any ending. */
export type Rule = KeyKind | `${KeyKind}:${string}` | "user" | "anyone";

/** What a function admits, and the extras that it wants. */
export interface Policy {
  /** One rule or a list. Any one admits, and their order never matters. */
  readonly allow: Rule | readonly Rule[];
  /** Adds `context.admin`, which bypasses RLS: `true`, or the name of the secret key to use. */
  readonly admin?: boolean | string;
  /** What is asked of a user, whenever there is one. */
  readonly user?: UserOptions;
  /** The exact origins that browsers may call from, or `false` for no CORS. Default: any. */
  readonly cors?: { readonly origins: readonly string[] } | false;
  /** Lets a WebSocket upgrade carry `apikey` and `access_token` in its query. */
  readonly webSocket?: boolean;
  /** Limits each caller's requests, counted in Postgres. */
  readonly rateLimit?: RateLimit;
  /** Keeps in Postgres when each key last called this function. */
  readonly recordUsage?: boolean;
  /** Receives every event, or `false` for silence. Default: JSON lines on the console. */
  readonly log?: ((event: LogEvent) => unknown) | false;
  /** Read in place of the process environment. */
  readonly env?: Readonly<Record<string, string | undefined>>;
}

/** Demands on a verified user. */
export interface UserOptions {
  /** `false` refuses anonymous sign-ins, which otherwise count as users. */
  readonly anonymous?: boolean;
  /** `"aal2"` demands a second factor. */
  readonly aal?: "aal1" | "aal2";
  /** The `role` claims admitted. Default: `["authenticated"]`. */
  readonly roles?: readonly string[];
  /** The apps whose tokens from the project's OAuth server are admitted. Default: none. */
  readonly oauthClients?: boolean | readonly string[];
  /** Asks Auth on every request, so that a sign-out counts at once. */
  readonly checkSession?: boolean;
  /** Third-party providers whose users are admitted too. */
  readonly issuers?: readonly Issuer[];
}

/** A third-party auth provider. */
export interface Issuer {
  /** The tokens' exact `iss`. */
  readonly issuer: string;
  /** Where the provider publishes its signing keys. */
  readonly jwksUrl: string;
  /** The `aud` values admitted, or `false` for a provider that sets none. */
  readonly audience: string | readonly string[] | false;
}

/** A limit on how often one caller may call one function. */
export interface RateLimit {
  /** How many requests a window admits. */
  readonly requests: number;
  /** The window's length. It opens with the caller's first request. */
  readonly perSeconds: number;
  /** Says who is counted. With no answer, the usual caller is. */
  readonly by?: (
    request: Request,
    caller: Caller,
  ) => string | null | undefined | Promise<string | null | undefined>;
  /** What happens when Postgres does not answer. Default: `"admit"`. */
  readonly whenUnavailable?: "admit" | "refuse";
}

/** A description of a key. It never holds the key itself. */
export interface ApiKey {
  /** Legacy `anon` is publishable, and `service_role` is secret. */
  readonly kind: KeyKind;
  /** The key's name in the environment. */
  readonly name: string;
  /** Whether the key is a JWT. */
  readonly legacy: boolean;
  /** The key's SHA-256 in lower-case hex. */
  readonly fingerprint: string;
}

/** The claims of a verified token. Users can edit `user_metadata`: never authorize on it. */
export interface Claims {
  /** The user's id. */
  readonly sub: string;
  /** The user's Postgres role. */
  readonly role: string;
  /** When the token expires, in seconds since 1970. */
  readonly exp: number;
  /** Whatever else the issuer put there. */
  readonly [claim: string]: unknown;
}

/** A verified user, frozen all the way down. */
export interface User {
  /** The token's `sub`. */
  readonly id: string;
  /** Everything that the token says. */
  readonly claims: Claims;
}

/** Who called. */
export interface Caller<K = ApiKey | null, U = User | null> {
  /** The Postgres role that `supabase` runs as. */
  readonly role: string;
  /** Null only when `"anyone"` admitted a request with no key. */
  readonly key: K;
  /** Never null when every rule is `"user"`. */
  readonly user: U;
}

/** A caller, narrowed to what a policy's `allow` can admit. */
export type CallerOf<
  Allow,
  Rules = Allow extends readonly Rule[] ? Allow[number] : Allow,
> = Caller<
  "anyone" extends Rules ? ApiKey | null : ApiKey,
  [Rules] extends ["user"] ? User : User | null
>;

/**
 * supabase-js's client, typed when `Database` is known.
 *
 * @ignore
 */
export type Client<Database> = unknown extends Database ? SupabaseClient
  : SupabaseClient<Database>;

/** What a handler gets beside the request. Its clients are built on first use, for it alone. */
export type Context<P extends Policy = Policy, Database = unknown> =
  & {
    readonly caller: CallerOf<P["allow"]>;
    readonly supabase: Client<Database>;
  }
  & (P extends { readonly admin: true | string }
    ? { readonly admin: Client<Database> }
    : unknown);

/** The code that runs once a request is admitted. */
export type Handler<P extends Policy = Policy, Database = unknown> = (
  request: Request,
  context: Context<P, Database>,
) => Response | Promise<Response>;

/**
 * `guard` with clients that know your generated `Database` type.
 *
 * @example
 * ```ts
 * import { type Guard, guard as untyped } from "./mod.ts";
 *
 * type Database = { public: { Tables: {}; Views: {}; Functions: {} } };
 * export const guard: Guard<Database> = untyped;
 * ```
 */
export type Guard<Database> = <const P extends Policy>(
  policy: P,
  handler: Handler<P, Database>,
) => (request: Request) => Promise<Response>;

/** One line of the log. */
export interface LogEvent {
  /** `"error"` needs the operator; `"warn"` is mostly a caller's mistake. */
  readonly level: "info" | "warn" | "error";
  /** What happened. */
  readonly event:
    | "admitted"
    | "refused"
    | "handler_failed"
    | "entry_ignored"
    | "rate_limit_skipped"
    | "usage_not_recorded"
    | "logs_dropped";
  /** The refusal's code. */
  readonly code?: string;
  /** A valid key's name and fingerprint, or an unknown one's prefix and next 6 characters. */
  readonly key?: Pick<ApiKey, "name" | "fingerprint"> | string;
  /** The cause, with keys, tokens and query strings taken out. */
  readonly message?: string;
}
