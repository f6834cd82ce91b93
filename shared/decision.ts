// The decision, in the numbered steps of the security model. Step 1, the
// preflight, is in guard.ts.

import type { Credentials } from "./http/credentials.ts";
import { Refusal } from "./http/refusals.ts";
import { unverifiedClaims } from "./lib/values.ts";
import type { Trail } from "./logs/log.ts";
import { chooseJudge, type Judge } from "./optional_rules.ts";
import { KEY_ROLES } from "./setup/configured_keys.ts";
import type { Admitted, Steps } from "./steps.ts";

/**
 * Takes a request from its credentials to a handler's context, or stops at the
 * first refusal.
 */
export async function decide(
  steps: Steps,
  judges: readonly Judge[],
  request: Request,
  trail: Trail,
): Promise<Admitted | Refusal | Response> {
  // 2. The credentials are of a sane size.
  const credentials = steps.readCredentials(request);
  if (credentials instanceof Refusal) return credentials;
  if (credentials.token) trail.hidden.push(credentials.token);

  // An optional rule judges its own callers alone, in place of steps 3 to 8.
  const judge = judges.length > 0 &&
    chooseJudge(judges, steps.rules.length > 0, request, credentials);
  if (judge instanceof Refusal || judge instanceof Response) return judge;
  if (judge) {
    const admission = await judge.judge(request, credentials, trail);
    if (admission instanceof Refusal) return admission;
    return steps.admitWithinLimit(
      admission.request ?? request,
      credentials,
      admission,
    );
  }

  // 3 to 5. The key is the project's, is not exposed, and is still live.
  const key = steps.findKey(request, credentials);
  if (key instanceof Refusal) return key;
  if (!key && !steps.admitsAnyone && !steps.admitsKeylessUser) {
    return missingKey(credentials);
  }
  trail.key = key?.label;
  const liveness = key && steps.checkLive(key, credentials.arrivedAt);
  const dead = liveness && await liveness;
  if (dead) return dead;

  // 6. Some rule could admit this key.
  if (key?.admitted === "never") return new Refusal("key_not_allowed");

  // 7. Authorization is harmless, or proves a user. With no key and no "user"
  // rule it is the handler's.
  const verdict = key || steps.admitsKeylessUser
    ? steps.findUser(request, credentials, key, steps.admitsAnyone)
    : null;
  const user = verdict instanceof Promise ? await verdict : verdict;
  if (user instanceof Refusal) return user;

  // 8. There is a user if one is needed, and that user meets the `user`
  // options.
  const needsUser = key ? key.admitted === "with a user" : !steps.admitsAnyone;
  if (!user && needsUser) return new Refusal("user_required");
  const unfit = user && steps.checkUser(user);
  if (unfit) return unfit;

  // 9. The caller is within the rate limit.
  const role = user?.claims.role ?? KEY_ROLES[key?.kind ?? "publishable"];
  return steps.admitWithinLimit(request, credentials, {
    caller: { role, key: key?.description ?? null, user },
    key,
    as: user
      ? { session: { user, token: String(credentials.token) } }
      : undefined,
  });
}

/** Apps that were written for `verify_jwt` often send a user's token alone. */
function missingKey({ token }: Credentials): Refusal {
  const message =
    "A user's token came with no apikey. To admit such callers, set user.withoutKey.";
  return new Refusal(
    "missing_api_key",
    token && unverifiedClaims(token)?.sub ? { message } : {},
  );
}
