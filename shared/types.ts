/**
 * Publishable keys are public and run as `anon`. Secret keys bypass Row Level
 * Security.
 */
export type KeyKind = "publishable" | "secret";

/** Who may call. In `kind:NAME`, a final `*` matches any ending. */
export type Rule = KeyKind | `${KeyKind}:${string}` | "user" | "anyone";

/** A rule from an optional entry point: `webhook()`, `appKey()` or `mcp()`. */
export interface OptionalRule<C extends Caller = Caller> {
  /** The headers that carry its credential. */
  readonly headers: readonly string[];
  /** Never set. It tells the types which callers the rule admits. */
  readonly admits?: C;
}

/** What a function admits, and the extras that it wants. */
export interface Policy {
  /** One rule or a list. Any one admits, and their order never matters. */
  readonly allow: Rule | OptionalRule | readonly (Rule | OptionalRule)[];
  /**
   * Adds `context.admin`, which bypasses RLS: `true`, or the name of the secret
   * key to use.
   */
  readonly admin?: boolean | string;
  /** What is asked of a user, whenever there is one. */
  readonly user?: UserOptions;
  /** Which web pages may call, or `false` for no CORS. Default: any origin. */
  readonly cors?: CorsOptions | false;
  /** supabase-js's options, for both clients. */
  readonly client?: ClientOptions;
  /**
   * Lets a WebSocket upgrade carry `apikey` and `access_token` in its query.
   */
  readonly webSocket?: boolean;
  /** Limits each caller's requests, counted in Postgres. */
  readonly rateLimit?: RateLimit;
  /** Keeps in Postgres when each key last called this function. */
  readonly recordUsage?: boolean;
  /**
   * Receives every event, or `false` for silence. Default: JSON lines on the
   * console.
   */
  readonly log?: ((event: LogEvent) => unknown) | false;
  /** Read in place of the process environment. */
  readonly env?: Readonly<Record<string, string | undefined>>;
}

/** Which web pages may call a function, and what they may send and read. */
export interface CorsOptions {
  /**
   * A `*` matches within one label of the host, or any port. Default: any
   * origin.
   */
  readonly origins?: readonly string[];
  /** Lets pages send cookies. It needs `origins`. */
  readonly credentials?: boolean;
  /** The response's headers that pages may read, beyond the usual ones. */
  readonly exposeHeaders?: readonly string[];
}

/** supabase-js's options, less those that could change who is calling. */
export interface ClientOptions {
  /** For the Data API. */
  readonly db?: {
    readonly schema?: string;
    readonly timeout?: number;
    readonly urlLengthLimit?: number;
    readonly retry?: boolean;
  };
  /** For every call. */
  readonly global?: {
    readonly headers?: Record<string, string>;
    readonly fetch?: typeof fetch;
    readonly clientInfo?: Record<string, string>;
  };
  /** For Realtime. */
  readonly realtime?: Readonly<Record<string, unknown>>;
  /** For Storage. */
  readonly storage?: { readonly useNewHostname?: boolean };
  /** Passes OpenTelemetry's trace headers on. */
  readonly tracePropagation?: boolean | Readonly<Record<string, boolean>>;
}

/** A value that a claim may be asked to have. */
export type ClaimValue = string | number | boolean;

/** Demands on a verified user. */
export interface UserOptions {
  /** `false` refuses anonymous sign-ins, which otherwise count as users. */
  readonly anonymous?: boolean;
  /** `"aal2"` demands a second factor. */
  readonly aal?: "aal1" | "aal2";
  /** The `role` claims admitted. Default: `["authenticated"]`. */
  readonly roles?: readonly string[];
  /**
   * Claims by dotted path, such as `"app_metadata.role"`. A list means any of
   * its values.
   */
  readonly claims?: Readonly<
    Record<string, ClaimValue | readonly ClaimValue[]>
  >;
  /**
   * The apps whose tokens from the project's OAuth server are admitted.
   * Default: none.
   */
  readonly oauthClients?: boolean | readonly string[];
  /** Asks Auth on every request, so that a sign-out counts at once. */
  readonly checkSession?: boolean;
  /** Third-party providers whose users are admitted too. */
  readonly issuers?: readonly Issuer[];
  /**
   * The `aud` asked of the project's own tokens, or `false` for none. Default:
   * `"authenticated"`.
   */
  readonly audience?: string | readonly string[] | false;
  /** Verifies HS256 tokens here, in place of asking Auth. */
  readonly jwtSecret?: string | undefined;
  /** Admits a user who sends no `apikey`, as `verify_jwt` does. */
  readonly withoutKey?: boolean;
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
  /** How many proxies of your own stand in front of the gateway. Default: 0. */
  readonly proxies?: number;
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

/**
 * The claims of a verified token. Users can edit `user_metadata`: never
 * authorize on it.
 */
export interface Claims {
  /** The user's id. */
  readonly sub: string;
  /** The user's Postgres role. */
  readonly role: string;
  /** When the token expires, in seconds since 1970. */
  readonly exp: number;
  /** Who signed the token. */
  readonly iss?: string;
  /** Who the token is for. */
  readonly aud?: string | readonly string[];
  /** When the token was made, in seconds since 1970. */
  readonly iat?: number;
  /** Empty for a user who has none. */
  readonly email?: string;
  /** Empty for a user who has none. */
  readonly phone?: string;
  /** `"aal2"` after a second factor. */
  readonly aal?: string;
  /** How the user signed in. */
  readonly amr?: readonly (string | {
    readonly method: string;
    readonly timestamp: number;
  })[];
  /** The session that the token belongs to. */
  readonly session_id?: string;
  /** Whether this is an anonymous sign-in. */
  readonly is_anonymous?: boolean;
  /** The OAuth client that has the token. Auth drops it at a second factor. */
  readonly client_id?: string;
  /** What only servers can set, and so the place for roles and plans. */
  readonly app_metadata?: {
    readonly provider?: string;
    readonly providers?: readonly string[];
    readonly [name: string]: unknown;
  };
  /** What the user can set. */
  readonly user_metadata?: Readonly<Record<string, unknown>>;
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

/** A delivery whose signature has been verified. */
export interface Webhook {
  /** The sender's scheme, such as `"stripe"`. */
  readonly scheme: string;
  /** The delivery's id, where the sender gives one. */
  readonly id: string | null;
}

/**
 * A key that the app gave to one of its customers. It never holds the key
 * itself.
 */
export interface AppKey {
  /** What the key is rotated and revoked by. */
  readonly id: string;
  /** What its owner calls it. */
  readonly name: string;
  /** The id of the user whom it acts as. */
  readonly owner: string;
  /** What it may do. */
  readonly scopes: readonly string[];
}

/** Who called. */
export interface Caller<K = ApiKey | null, U = User | null> {
  /** The Postgres role that `supabase` runs as. */
  readonly role: string;
  /**
   * Null when a rule admitted a request that has none of the project's keys.
   */
  readonly key: K;
  /** Never null when every rule is `"user"`. */
  readonly user: U;
  /** Set when a `webhook()` rule admitted the request. */
  readonly webhook?: Webhook;
  /** Set when an `appKey()` rule admitted the request. */
  readonly appKey?: AppKey;
}

/** The rules in a policy's `allow`, as a union. */
export type RulesOf<Allow> = Allow extends readonly unknown[] ? Allow[number]
  : Allow;

/** A caller, narrowed to what a policy's `allow` can admit. */
export type CallerOf<Allow, Rules = RulesOf<Allow>, WithoutKey = false> =
  | ([Extract<Rules, Rule>] extends [never] ? never
    :
      & Caller<
        "anyone" extends Rules ? ApiKey | null
          : true extends WithoutKey ? ApiKey | null
          : ApiKey,
        [Extract<Rules, Rule>] extends ["user"] ? User : User | null
      >
      & { readonly webhook?: undefined; readonly appKey?: undefined })
  | (Rules extends OptionalRule<infer C> ? C : never);

/**
 * What a handler gets beside the request, with the clients of one entry point.
 */
export type ContextWith<P extends Policy, Client> =
  & {
    readonly caller: CallerOf<
      P["allow"],
      RulesOf<P["allow"]>,
      P extends { readonly user: { readonly withoutKey: infer W } } ? W : false
    >;
    readonly supabase: Client;
  }
  & (P extends { readonly admin: true | string } ? { readonly admin: Client }
    : unknown);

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
  /**
   * A valid key's name and fingerprint, or an unknown one's prefix and next 6
   * characters.
   */
  readonly key?: Pick<ApiKey, "name" | "fingerprint"> | string;
  /** The cause, with keys, tokens and query strings taken out. */
  readonly message?: string;
}
