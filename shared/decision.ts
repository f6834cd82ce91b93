import { checkBearer } from "./users/authorization_header.ts";
import { createBookkeeping } from "./metering/bookkeeping.ts";
import { KEY_ROLES } from "./clients/supabase_js.ts";
import { type ClientFactory, RequestContext } from "./clients/context.ts";
import { readCredentials } from "./http/credentials.ts";
import type { Environment } from "./setup/environment.ts";
import {
  byPreference,
  checkExposure,
  createKeyring,
  findKey,
} from "./keys/keyring.ts";
import type { Log } from "./logs/log.ts";
import { createRateLimit } from "./metering/rate_limit.ts";
import { misconfigured, Refusal } from "./http/refusals.ts";
import { Revocation } from "./keys/revocation.ts";
import { createTokens } from "./users/token_verifier.ts";
import type { Caller, LogEvent, Policy, Rule } from "./types.ts";
import { createUsage } from "./metering/usage.ts";
import { createUserCheck } from "./users/requirements.ts";

/** What the decision has learnt so far, for the log: the key to name, and the token to hide. */
export interface Trail {
  key: LogEvent["key"];
  token: string | null;
}

/** Takes a request from its credentials to a handler's context, or stops at the first refusal. */
export type Decision = (
  request: Request,
  trail: Trail,
) => Promise<RequestContext | Refusal>;

/** Does all the parsing and indexing now, so that a request only looks things up. */
export function createDecision(
  policy: Policy,
  rules: readonly Rule[],
  environment: Environment,
  log: Log,
  clientFor: ClientFactory,
): Decision {
  const { url, keys } = environment;
  const { admin, webSocket = false } = policy;
  const keyOptional = rules.includes("anyone");
  const keyring = createKeyring(keys, rules);
  const publishableKeys = byPreference(keys, "publishable");
  const secretKeys = byPreference(keys, "secret");
  const adminKeys = secretKeys.filter(({ names }) =>
    typeof admin !== "string" || names.includes(admin)
  );
  const revocation = new Revocation(url);
  const tokens = createTokens(environment, policy.user);
  const checkUser = createUserCheck(policy.user);
  const books = createBookkeeping(
    environment,
    () => revocation.firstLive(secretKeys),
  );
  const checkRate = policy.rateLimit &&
    createRateLimit(policy.rateLimit, url, books, log);
  const noteUsage = createUsage(log, policy.recordUsage ? books : undefined);

  return async (request, trail) => {
    const arrivedAt = Date.now();
    const credentials = readCredentials(request, webSocket);
    if (credentials instanceof Refusal) return credentials;
    trail.token = credentials.token;

    const key = findKey(credentials, keyring);
    if (key instanceof Refusal) return key;
    if (!key && !keyOptional) return new Refusal("missing_api_key");
    if (key) {
      trail.key = key.label;
      const unusable = key.refusal ??
        checkExposure(request, credentials, key, keyring);
      if (unusable) return unusable;
      const firstCheck = revocation.watch(key);
      if (firstCheck) await firstCheck;
      if (revocation.isRevoked(key)) return new Refusal("revoked_api_key");
      if (key.admitted === "never") return new Refusal("key_not_allowed");
    }

    // With no key, Authorization is the handler's business.
    const verdict = key &&
      checkBearer(credentials, key, keyring, tokens, arrivedAt);
    const user = verdict && await verdict;
    if (user instanceof Refusal) return user;
    if (!user && key?.admitted === "with a user") {
      return new Refusal("user_required");
    }
    const unfit = user && checkUser(user);
    if (unfit) return unfit;

    const role = user?.claims.role ?? KEY_ROLES[key?.kind ?? "publishable"];
    const caller: Caller = { role, key: key?.description ?? null, user };
    const limited = checkRate && await checkRate(request, caller);
    if (limited) return limited;

    const ownIsAdmin = admin === true && key?.kind === "secret";
    const adminKey = ownIsAdmin
      ? key
      : admin
      ? await revocation.firstLive(adminKeys)
      : undefined;
    if (admin && !adminKey) {
      return misconfigured(
        "`admin` finds no live key in SUPABASE_SECRET_KEYS.",
      );
    }
    if (key) noteUsage(request, key);
    return new RequestContext(caller, {
      clientFor,
      url,
      // A request with no key borrows one, and never a secret one.
      key: key ?? await revocation.firstLive(publishableKeys),
      userToken: user && credentials.token || undefined,
      adminKey,
    });
  };
}
