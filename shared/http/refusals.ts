import type { LogEvent } from "../types.ts";

/**
 * Why a request was not served. Apps may branch on these; the sentences may
 * change.
 */
export type RefusalCode =
  | "missing_api_key"
  | "invalid_api_key"
  | "key_in_authorization"
  | "conflicting_keys"
  | "legacy_key_disabled"
  | "revoked_api_key"
  | "secret_key_in_browser"
  | "secret_key_in_url"
  | "user_required"
  | "invalid_token"
  | "expired_token"
  | "session_ended"
  | "invalid_signature"
  | "key_not_allowed"
  | "user_not_allowed"
  | "mfa_required"
  | "missing_scope"
  | "body_too_large"
  | "rate_limited"
  | "credentials_too_large"
  | "misconfigured"
  | "internal_error"
  | "upstream_unavailable";

const LEAKED =
  "Treat this key as leaked: replace it with a new one, then delete it.";
const UPDATE =
  "Use one of the project's current keys. An installed app may need an update.";
const SEE_LOGS = "The function's logs give the cause.";

/**
 * Fixed text only, so that no refusal can echo the caller or give away a key.
 */
// deno-fmt-ignore
export const REFUSALS: Record<RefusalCode, [status: number, error: string, hint: string]> = {
  missing_api_key: [401, "The request has no API key.", "Send a publishable or secret key in the apikey header."],
  invalid_api_key: [401, "The API key is not one of this project's.", UPDATE],
  key_in_authorization: [401, "The API key was sent only in Authorization.", "Send it in the apikey header. Authorization is for a user's token."],
  conflicting_keys: [401, "Authorization holds a second, different API key.", "Send one key in apikey, and a user's token or nothing in Authorization."],
  legacy_key_disabled: [401, "Legacy API keys are switched off.", UPDATE],
  revoked_api_key: [401, "The API key was deleted or disabled.", UPDATE],
  secret_key_in_browser: [401, "A secret key was sent from a browser.", LEAKED],
  secret_key_in_url: [401, "A secret key was sent in a URL.", LEAKED],
  user_required: [401, "This function needs a signed-in user.", "Sign in, and send the access token as Authorization: Bearer <token>."],
  invalid_token: [401, "The user's token is not valid.", "Sign in again, and send the access token as Authorization: Bearer <token>."],
  expired_token: [401, "The user's token has expired.", "Refresh the session and retry once."],
  session_ended: [401, "The user's session has ended.", "Sign in again."],
  invalid_signature: [401, "The request's signature is missing, wrong or too old.", "Check that the sender and the function have the same secret."],
  key_not_allowed: [403, "This API key may not call this function.", "Use a key that the function's policy allows."],
  user_not_allowed: [403, "This user may not call this function.", "Sign in to this app with a full account that has the rights that the function asks for."],
  mfa_required: [403, "This function needs a second factor.", "Complete a multi-factor challenge and retry with the new token."],
  missing_scope: [403, "The API key lacks a scope that this function needs.", "Create a key that has the scopes."],
  body_too_large: [413, "The body is too large.", "Send a smaller body."],
  rate_limited: [429, "There were too many requests.", "Wait for the seconds in Retry-After, then retry."],
  credentials_too_large: [431, "The credentials are too large.", "Keep apikey within 2 KiB and Authorization within 16 KiB."],
  misconfigured: [500, "The function is not set up correctly.", SEE_LOGS],
  internal_error: [500, "The function failed.", SEE_LOGS],
  upstream_unavailable: [503, "A service that this request depends on did not answer.", "Keep the user signed in, and retry after a pause."],
};

const BODIES: Partial<Record<RefusalCode, string>> = {};

/**
 * A step's "no". Steps return it rather than throw it, which keeps a flood
 * cheap to turn away.
 */
export class Refusal {
  constructor(
    readonly code: RefusalCode,
    /** `key` and `message` go to the log alone. */
    readonly detail: Pick<LogEvent, "key" | "message"> & {
      retryAfter?: number;
    } = {},
  ) {}

  response(): Response {
    const [status, error, hint] = REFUSALS[this.code];
    const body = BODIES[this.code] ??= JSON.stringify({
      error,
      code: this.code,
      hint,
    });
    const response = jsonError(status, body);
    if (this.detail.retryAfter !== undefined) {
      response.headers.set("retry-after", String(this.detail.retryAfter));
      response.headers.set("access-control-expose-headers", "Retry-After");
    }
    return response;
  }
}

/**
 * The operator's fault. The message is for the log, and never holds a
 * variable's content.
 */
export function misconfigured(message: string): Refusal {
  return new Refusal("misconfigured", { message });
}

/** An outage. Never a 401, on which an app would sign its user out. */
export function unavailable(message: string): Refusal {
  return new Refusal("upstream_unavailable", { message });
}

/**
 * Builds an error in the shape of a refusal, `{ error, code, hint }`, so that
 * apps parse one shape.
 *
 * @example
 * ```ts
 * import { errorResponse } from "../mod.ts";
 *
 * errorResponse(404, "note_not_found", "There is no such note.", "Check the id.");
 * ```
 */
export function errorResponse(
  status: number,
  code: string,
  error: string,
  hint?: string,
): Response {
  return jsonError(status, JSON.stringify({ error, code, hint }));
}

function jsonError(status: number, body: string): Response {
  const response = new Response(body, { status });
  response.headers.set("content-type", "application/json");
  response.headers.set("cache-control", "no-store");
  if (status === 401) response.headers.set("www-authenticate", "Bearer");
  return response;
}
