// deno-lint-ignore-file no-import-prefix ban-unused-ignore ban-unknown-rule-code
import {
  createClient,
  SupabaseClient,
} from "npm:@supabase/supabase-js@2.120.1";
import type { Fetch } from "../lib/upstream.ts";
import type { ClientOptions } from "../types.ts";
import { type Identity, mintedFor, type Project } from "./identity.ts";
import { confine, UP } from "./paths.ts";
import { fetchAs, STAND_IN } from "./transport.ts";

export type { SupabaseClient };

type Parts = Pick<SupabaseClient, "auth" | "realtime">;
type Options = NonNullable<Parameters<typeof createClient>[2]>;
type Socket = new (url: string, protocols?: string | string[]) => object;

const INSPECT = Symbol.for("nodejs.util.inspect.custom");
const hidden = (): string => "[Realtime]";
const noToken = (): Promise<null> => Promise.resolve(null);

/**
 * A client whose Auth and Realtime are built apart, on first use. So a sign-in
 * changes the role of no other part, and a handler that only queries pays for
 * neither. This leans on the workings of the version that is pinned above.
 */
class CallersClient extends SupabaseClient {
  readonly #build: { [Name in keyof Parts]: () => Parts[Name] };
  readonly #built: Record<string, unknown> = {};

  constructor(
    url: string,
    options: ClientOptions,
    build: { [Name in keyof Parts]: () => Parts[Name] },
  ) {
    // Given `accessToken`, supabase-js builds no Auth. It hands the first
    // answer to Realtime, so that one never comes.
    super(
      url,
      STAND_IN,
      { ...options, accessToken: () => new Promise(() => {}) } as object,
    );
    this.accessToken = noToken;
    this.#build = build;
    // Storage's catalog resolves a `..` itself, so its URLs are checked too.
    const storage = this.storage as unknown as { url: string; fetch: Fetch };
    const { url: own, fetch } = confine(storage);
    storage.fetch = (to, init) =>
      fetch(`${to}`.startsWith(`${own}/`) ? to : `${own}/${UP}`, init);
  }

  override get functions(): SupabaseClient["functions"] {
    return confine(super.functions);
  }

  static {
    confine(this.prototype);
    Object.assign(this.prototype, { _initRealtimeClient(): void {} });
    for (const name of ["auth", "realtime"] as const) {
      Object.defineProperty(this.prototype, name, {
        get(this: CallersClient): unknown {
          return this.#built[name] ??= this.#build[name]();
        },
        set(): void {},
      });
    }
  }
}

/**
 * A supabase-js client whose every part acts as `identity` from its first use.
 */
export function fullClient(
  project: Project,
  identity: Identity,
  given: ClientOptions,
): object {
  const fetch = fetchAs(project, identity, given.global?.fetch);
  const options = { ...given, global: { ...given.global, fetch } };
  const client = new CallersClient(project.url, options, {
    auth: () => authAs(project, identity, options.global),
    realtime: () => realtimeAs(project, identity, options),
  });
  coverOwnFetch(client, (base) => fetchAs(project, identity, base));
  return client;
}

function realtimeAs(
  project: Project,
  identity: Identity,
  options: ClientOptions,
): Parts["realtime"] {
  const minted = mintedFor(identity);
  const userToken = identity.session?.token;
  const { realtime } = createClient(project.url, STAND_IN, {
    ...options,
    accessToken: noToken,
    realtime: {
      ...options.realtime,
      accessToken: async () => userToken ?? await minted?.fresh() ?? null,
      transport: socketAs(
        project,
        identity,
        options.realtime?.transport as Socket | undefined,
      ),
    },
  } as Options);
  // `subscribe()` reads this at once, and a join with no token runs as the
  // key's own role.
  realtime.accessTokenValue = userToken ?? minted?.latest() ?? null;
  return Object.assign(realtime, { [INSPECT]: hidden });
}

/** Realtime's WebSocket, with the key put in as it connects. */
function socketAs(
  { revocation }: Project,
  identity: Identity,
  given?: Socket,
): unknown {
  return function (url: string, protocols?: string | string[]): object {
    const Socket: Socket | undefined = given ?? globalThis.WebSocket;
    if (!Socket) {
      throw new Error(
        "Realtime needs a WebSocket, which Node has from version 22.",
      );
    }
    const key = revocation.firstLive(identity.choices ?? []) ?? identity.key;
    const apikey = encodeURIComponent(key.translation?.apikey ?? key.text);
    const socket = new Socket(
      url.replace(`=${STAND_IN}`, `=${apikey}`),
      protocols,
    );
    return Object.assign(socket, {
      [INSPECT]: hidden,
      [Symbol.for("Deno.customInspect")]: hidden,
    });
  };
}

/**
 * `from(table, { fetch })` takes the place of the client's fetch, which holds
 * the credentials.
 */
function coverOwnFetch(client: object, cover: (base: Fetch) => Fetch): void {
  const { rest } = client as {
    rest: { baseFetch: Fetch; wrapFetch(fetch: Fetch): Fetch };
  };
  const { baseFetch, wrapFetch } = rest;
  rest.wrapFetch = (own) => wrapFetch(own === baseFetch ? own : cover(own));
}

/**
 * Auth's client, signed in as the caller. A minted token gets no session: it
 * must not edit an account.
 */
function authAs(
  project: Project,
  identity: Identity,
  global: Options["global"],
): Parts["auth"] {
  const { session } = identity;
  const storageKey = "caller";
  const stored = new Map<string, string>();
  if (session) {
    const { id, claims } = session.user;
    // With no `expires_at` it never tries a refresh, for which it has no token.
    const tokens = {
      access_token: session.token,
      token_type: "bearer",
      refresh_token: "",
      expires_at: null,
    };
    stored.set(
      storageKey,
      JSON.stringify({ ...tokens, user: { ...claims, id } }),
    );
  }
  const { auth } = createClient(project.url, STAND_IN, {
    // Given the header, `getUser()` needs no stored session.
    global: {
      ...global,
      headers: { ...global?.headers, Authorization: `Bearer ${STAND_IN}` },
    },
    // Never connected, but supabase-js would look for a WebSocket, which Node
    // 20 lacks.
    realtime: { transport: socketAs(project, identity) },
    auth: {
      storageKey,
      autoRefreshToken: false,
      detectSessionInUrl: false,
      storage: {
        getItem: (name: string) => stored.get(name) ?? null,
        setItem: (name: string, value: string) => void stored.set(name, value),
        removeItem: (name: string) => void stored.delete(name),
      },
    },
  } as Options);
  // The stored user is made from claims, which list no factors. Given the
  // token, this asks Auth.
  const level = auth.mfa.getAuthenticatorAssuranceLevel;
  auth.mfa.getAuthenticatorAssuranceLevel = async (token) =>
    level(token ?? (await auth.getSession()).data.session?.access_token);
  return auth;
}
