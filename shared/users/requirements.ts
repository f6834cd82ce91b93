import { Refusal } from "../http/refusals.ts";
import { isRecord } from "../lib/values.ts";
import type { Issuer, User, UserOptions } from "../types.ts";

/** No refusal means admitted. */
export type UserCheck = (user: User) => Refusal | undefined;

/** Applies the `user` options to a verified user. */
export function createUserCheck(options: UserOptions = {}): UserCheck {
  const { anonymous = true, aal, oauthClients = false } = options;
  const roles = new Set(options.roles ?? ["authenticated"]);
  const apps = new Set<unknown>(
    typeof oauthClients === "boolean" ? [] : oauthClients,
  );
  const thirdParties = new Set<unknown>(
    options.issuers?.filter((entry) => !isSupabaseAuth(entry)).map((
      { issuer },
    ) => issuer),
  );
  const claims = Object.entries(options.claims ?? {}).map(([path, wanted]) => ({
    path,
    wanted: new Set<unknown>([wanted].flat()),
  }));
  const refuse = (message: string): Refusal =>
    new Refusal("user_not_allowed", { message });

  return (user) => {
    const { role, iss, client_id: app } = user.claims;
    if (!roles.has(role)) {
      return refuse("The token's role is not in user.roles.");
    }
    // In a third party's token, such as Cognito's, `client_id` names this very
    // app.
    const isOtherApps = isOAuthToken(user) && !thirdParties.has(iss);
    if (isOtherApps && oauthClients !== true && !apps.has(app)) {
      return refuse(
        "The token is an OAuth client's, and has no client_id that user.oauthClients lists.",
      );
    }
    if (!anonymous && isAnonymous(user)) {
      return refuse("The sign-in is anonymous.");
    }
    for (const { path, wanted } of claims) {
      const found = [claimAt(user.claims, path)].flat();
      if (!found.some((value) => wanted.has(value))) {
        return refuse(`The token's ${path} is not as user.claims asks.`);
      }
    }
    if (aal === "aal2" && user.claims.aal !== "aal2") {
      return new Refusal("mfa_required");
    }
  };
}

/**
 * Whether an OAuth client was given this token. A client can enrol a second
 * factor, after which Auth reissues its token without `client_id`, so the
 * session's first method counts too. No list of ids admits such a token.
 */
export function isOAuthToken({ claims }: User): boolean {
  return claims.client_id !== undefined ||
    [claims.amr].flat().some((entry) =>
      (isRecord(entry) ? entry.method : entry) ===
        "oauth_provider/authorization_code"
    );
}

/**
 * An `iss` can be any address, such as a custom domain, but Auth's paths are
 * always the same.
 */
function isSupabaseAuth({ issuer, jwksUrl }: Issuer): boolean {
  return [issuer, jwksUrl].some((url) => /\/auth\/v1(\/|$)/.test(url));
}

/**
 * Follows a dotted path. A name may have dots of its own, as Auth0's
 * `https://app.example/roles` does.
 */
function claimAt(parent: unknown, path: string): unknown {
  if (!isRecord(parent)) return undefined;
  if (Object.hasOwn(parent, path)) return parent[path];
  const name = Object.keys(parent).find((name) => path.startsWith(`${name}.`));
  return name === undefined
    ? undefined
    : claimAt(parent[name], path.slice(name.length + 1));
}

/**
 * Whether anybody could have made this account, in Supabase Auth or in
 * Firebase.
 */
export function isAnonymous({ claims }: User): boolean {
  return claims.is_anonymous === true ||
    isRecord(claims.firebase) &&
      claims.firebase.sign_in_provider === "anonymous";
}
