import { Refusal } from "../http/refusals.ts";
import type { User, UserOptions } from "../types.ts";
import { isRecord } from "../lib/values.ts";

/** Applies the `user` options to a verified user. No refusal means admitted. */
export function createUserCheck(
  options: UserOptions = {},
): (user: User) => Refusal | undefined {
  const { anonymous = true, aal, oauthClients = false } = options;
  const roles = new Set(options.roles ?? ["authenticated"]);
  const apps = new Set<unknown>(
    typeof oauthClients === "boolean" ? [] : oauthClients,
  );
  const thirdParties = new Set<unknown>(
    options.issuers?.map(({ issuer }) => issuer),
  );
  const refuse = (message: string): Refusal =>
    new Refusal("user_not_allowed", { message });

  return (user) => {
    const { role, iss, client_id: app } = user.claims;
    if (!roles.has(role)) {
      return refuse("The token's role is not in user.roles.");
    }
    // In a third party's token, such as Cognito's, `client_id` names this very app.
    const isOtherApps = app !== undefined && !thirdParties.has(iss);
    if (isOtherApps && oauthClients !== true && !apps.has(app)) {
      return refuse("The token's client_id is not in user.oauthClients.");
    }
    if (!anonymous && isAnonymous(user)) {
      return refuse("The sign-in is anonymous.");
    }
    if (aal === "aal2" && user.claims.aal !== "aal2") {
      return new Refusal("mfa_required");
    }
  };
}

/** Whether anybody could have made this account, in Supabase Auth or in Firebase. */
export function isAnonymous({ claims }: User): boolean {
  return claims.is_anonymous === true ||
    isRecord(claims.firebase) &&
      claims.firebase.sign_in_provider === "anonymous";
}
