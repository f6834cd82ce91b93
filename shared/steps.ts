import { type Access, RequestContext } from "./clients/context.ts";
import {
  type ClientFactory,
  type Identity,
  mintedFor,
  pickKey,
  type Project,
} from "./clients/identity.ts";
import { type AddressOf, addressReader } from "./http/client_address.ts";
import { type Credentials, readCredentials } from "./http/credentials.ts";
import { misconfigured, Refusal } from "./http/refusals.ts";
import { checkExposure } from "./keys/exposure.ts";
import {
  byPreference,
  createKeyring,
  type Keyring,
  type RuledKey,
} from "./keys/keyring.ts";
import { findKey } from "./keys/presented_key.ts";
import { Revocation } from "./keys/revocation.ts";
import type { Log } from "./logs/log.ts";
import { type Bookkeeping, createBookkeeping } from "./metering/bookkeeping.ts";
import { createRateLimit, type RateCheck } from "./metering/rate_limit.ts";
import { createUsage, type UsageNote } from "./metering/usage.ts";
import type { Key } from "./setup/configured_keys.ts";
import type { Environment } from "./setup/environment.ts";
import type { Caller, Policy, Rule } from "./types.ts";
import { readAuthorization } from "./users/authorization_header.ts";
import { createUserCheck, type UserCheck } from "./users/requirements.ts";
import type { TokenVerifier } from "./users/token_verifier.ts";
import type { Verdict } from "./users/verdicts.ts";

/** Who a rule has let in, and how their `supabase` calls. */
export interface Admission {
  readonly caller: Caller;
  /**
   * The project's key that the caller presented. With none, a publishable one
   * is borrowed.
   */
  readonly key: RuledKey | null;
  /**
   * Whom the calls run as, if not the key's role; or why `supabase` cannot be
   * used.
   */
  readonly as?: Omit<Identity, "key" | "choices"> | Refusal;
  /**
   * What Row Level Security knows of a caller who is not a user but acts for
   * one.
   */
  readonly claims?: Access["claims"];
  /** For the handler, in place of a request whose body has been read. */
  readonly request?: Request;
}

/** What the handler is called with. */
export interface Admitted {
  readonly request: Request;
  readonly context: RequestContext;
}

const NO_KEY_TO_LEND = misconfigured(
  "A request with no key needs one to call the project, and SUPABASE_PUBLISHABLE_KEYS has no live key to lend it.",
);
const NO_ADMIN_KEY = misconfigured(
  "`admin` finds no live key in SUPABASE_SECRET_KEYS.",
);

/**
 * The steps of one function's decision. All parsing and indexing is done here
 * at set-up, so that a request only looks things up.
 */
export class Steps {
  readonly addressOf: AddressOf;
  readonly books: Bookkeeping;
  readonly checkUser: UserCheck;

  /** Whether a request with no credentials at all is admitted. */
  readonly admitsAnyone: boolean;
  /** Whether a token that comes with no key may be a user's. */
  readonly admitsKeylessUser: boolean;
  readonly #project: Project;
  readonly #keyring: Keyring;
  readonly #checkRate: RateCheck | undefined;
  readonly #noteUsage: UsageNote;
  readonly #lendable: Key[];
  readonly #adminKeys: Key[];
  readonly #admin: Policy["admin"];
  readonly #userOptions: Policy["user"];
  readonly #webSocket: boolean;
  readonly #build: Access["build"];
  #tokens?: TokenVerifier;

  constructor(
    readonly policy: Policy,
    readonly rules: readonly Rule[],
    readonly environment: Environment,
    readonly log: Log,
    clientFor: ClientFactory,
  ) {
    const { admin, user, rateLimit, client = {} } = policy;
    const { url, slug, keys } = environment;
    const project = { url, revocation: new Revocation(url) };
    const secretKeys = byPreference(keys, "secret");
    this.addressOf = addressReader(url, rateLimit?.proxies);
    this.books = createBookkeeping(project, slug, secretKeys);
    this.checkUser = createUserCheck(user);
    this.#checkRate = rateLimit &&
      createRateLimit(rateLimit, this.addressOf, this.books, log);
    this.#noteUsage = createUsage(
      log,
      policy.recordUsage ? this.books : undefined,
    );
    this.admitsAnyone = rules.includes("anyone");
    this.admitsKeylessUser = admitsKeylessUser(policy, rules);
    this.#project = project;
    this.#keyring = createKeyring(keys, rules);
    this.#lendable = byPreference(keys, "publishable");
    this.#adminKeys = secretKeys.filter(({ names }) =>
      typeof admin !== "string" || names.includes(admin)
    );
    this.#admin = admin;
    this.#userOptions = structuredClone(user);
    this.#webSocket = policy.webSocket === true;
    this.#build = (identity) => clientFor(project, identity, client);
  }

  readCredentials(request: Request): Credentials | Refusal {
    return readCredentials(request, this.#webSocket);
  }

  /**
   * The key that the request presents, if it is the project's and has not been
   * exposed. Null if it presents none.
   */
  findKey(
    request: Request,
    credentials: Credentials,
  ): RuledKey | Refusal | null {
    const found = findKey(credentials, this.#keyring);
    const key = found instanceof Refusal ? undefined : found ?? undefined;
    return checkExposure(request, credentials, key, this.#keyring) ?? found;
  }

  /**
   * Refuses a key that is switched off or deleted. Only a secret key's first
   * check is waited for.
   */
  checkLive(
    key: RuledKey,
    now: number,
  ): Refusal | undefined | Promise<Refusal | undefined> {
    if (key.refusal) return key.refusal;
    const { revocation } = this.#project;
    const firstCheck = revocation.watch(key, now);
    if (firstCheck) return firstCheck.then(() => this.checkLive(key, now));
    return revocation.isRevoked(key)
      ? new Refusal("revoked_api_key")
      : undefined;
  }

  /**
   * The user whom `Authorization` proves, or null when it claims none. A bad
   * token never counts as none.
   */
  findUser(
    request: Request,
    credentials: Credentials,
    key: RuledKey | null,
    isOpen: boolean,
  ): Verdict | null | Promise<Verdict> {
    const recalled = credentials.isBearer &&
      this.#tokens?.recall(credentials.tokenDigest);
    if (recalled) return recalled;
    const token = readAuthorization(credentials, key, this.#keyring, isOpen);
    if (!token || token instanceof Refusal) return token;
    const asker = {
      via: this.#identityFor(key),
      address: () => this.addressOf(request),
      arrivedAt: credentials.arrivedAt,
    };
    return this.#tokens?.verify(token, asker) ??
      this.#loadVerifier().then((tokens) => tokens.verify(token, asker));
  }

  /**
   * Counts the request, if there is a rate limit, and builds the handler's
   * context.
   */
  admitWithinLimit(
    request: Request,
    { arrivedAt }: Credentials,
    admission: Admission,
  ): Admitted | Refusal | Promise<Admitted | Refusal> {
    if (!this.#checkRate) return this.#admit(request, admission, arrivedAt);
    return this.#checkRate(request, admission.caller).then((limited) =>
      limited ?? this.#admit(request, admission, arrivedAt)
    );
  }

  #admit(
    request: Request,
    { caller, key, as, claims }: Admission,
    now: number,
  ): Admitted | Refusal | Promise<Admitted> {
    const admin = this.#adminFor(key);
    if (admin instanceof Refusal) return admin;
    const own = as instanceof Refusal ? as : this.#identityFor(key, as);
    const context = new RequestContext(caller, {
      environment: this.environment,
      build: this.#build,
      own,
      admin,
      claims: claims ?? caller.user?.claims ?? { role: caller.role },
    });
    if (key) this.#noteUsage(request, key, now);
    // Realtime reads its token without waiting, so that must be there before
    // the handler runs.
    const forOwn = own instanceof Refusal ? undefined : mintedFor(own);
    const forAdmin = admin && mintedFor(admin);
    return forOwn || forAdmin
      ? Promise.all([forOwn?.fresh(), forAdmin?.fresh()]).then(() => ({
        request,
        context,
      }))
      : { request, context };
  }

  /**
   * A worker that sees no token, such as a scheduled job's, starts without this
   * code.
   */
  async #loadVerifier(): Promise<TokenVerifier> {
    const { createTokenVerifier } = await import("./users/token_verifier.ts");
    return this.#tokens ??= createTokenVerifier(
      this.#project,
      this.environment,
      this.#userOptions,
    );
  }

  /** A request with no key borrows one, and never a secret one. */
  #identityFor(
    key: Key | null,
    as?: Omit<Identity, "key">,
  ): Identity | Refusal {
    if (key) return as ? { key, ...as } : { key };
    const borrowed = pickKey(this.#project, this.#lendable);
    return borrowed ? { ...borrowed, ...as } : NO_KEY_TO_LEND;
  }

  #adminFor(key: Key | null): Identity | Refusal | undefined {
    if (!this.#admin) return undefined;
    // A caller whose own key is deleted meanwhile must not be handed another.
    if (this.#admin === true && key?.kind === "secret") return { key };
    return pickKey(this.#project, this.#adminKeys) ?? NO_ADMIN_KEY;
  }
}

/** Whether a token that comes with no key may be a user's. */
export function admitsKeylessUser(
  { user }: Policy,
  rules: readonly Rule[],
): boolean {
  return rules.includes("user") &&
    (user?.withoutKey === true || rules.includes("anyone"));
}
