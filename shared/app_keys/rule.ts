import type { Credentials } from "../http/credentials.ts";
import { Refusal } from "../http/refusals.ts";
import type { RuledKey } from "../keys/keyring.ts";
import { MintedToken, type Signer } from "../lib/minted_token.ts";
import { checkShape } from "../lib/shapes.ts";
import type { Trail } from "../logs/log.ts";
import type { Judge, RuleDefinition } from "../optional_rules.ts";
import type { Steps } from "../steps.ts";
import type { ApiKey, AppKey, Caller, OptionalRule } from "../types.ts";
import { SCOPES } from "./fields.ts";
import { hasKeyShape, isWellFormed } from "./format.ts";
import { AppKeyRefusal } from "./refusals.ts";
import { BROKEN_KEY, readSigner } from "./signing_key.ts";
import { createVerifier, type LiveKey } from "./verifier.ts";

/**
 * A caller whom `appKey()` admitted. `key` is the publishable key that came
 * beside it, if any.
 */
export interface AppKeyCaller extends Caller<ApiKey | null, null> {
  /** The customer's key. */
  readonly appKey: AppKey;
  /** Never set. */
  readonly webhook?: undefined;
}

const HEADER = "x-api-key";
const TOKEN_SECONDS = 60;

/**
 * A rule for `allow` that admits a live app key which has all of `scopes`.
 *
 * @example
 * ```ts
 * import { appKey } from "../app_keys.ts";
 * import { guard } from "../lean.ts";
 *
 * guard({ allow: appKey({ scopes: ["notes:read"] }) }, async (_request, { caller, supabase }) => {
 *   const { data } = await supabase.from("notes").select().throwOnError();
 *   return Response.json({ owner: caller.appKey.owner, notes: data });
 * });
 * ```
 */
export function appKey(
  options: { readonly scopes?: readonly string[] } = {},
): OptionalRule<AppKeyCaller> {
  checkShape("appKey's options", options, { scopes: SCOPES });
  const scopes = [...options.scopes ?? []];
  const rule: RuleDefinition<AppKeyCaller> = {
    headers: [HEADER, "authorization:app_key"],
    start: (steps, hide) =>
      createJudge(steps, scopes, readSigner(steps.environment, hide)),
  };
  return rule;
}

function createJudge(
  steps: Steps,
  scopes: readonly string[],
  signer: Signer | Refusal,
): Judge {
  const verify = createVerifier(steps.books);
  const tokens = new WeakMap<LiveKey, Promise<MintedToken | Refusal>>();

  /**
   * One token for each verdict. A key that cannot sign fails only a handler
   * that uses `supabase`.
   */
  function tokenFor(live: LiveKey): Promise<MintedToken | Refusal> | Refusal {
    if (signer instanceof Refusal) return signer;
    let token = tokens.get(live);
    if (!token) {
      const minted = new MintedToken(live.claims, signer, TOKEN_SECONDS);
      token = minted.fresh().then(() => minted, () => BROKEN_KEY);
      tokens.set(live, token);
    }
    return token;
  }

  return {
    recognises: (request, credentials) =>
      Boolean(request.headers.get(HEADER) || bearerKey(credentials)),

    async judge(request, credentials, trail) {
      const inHeader = request.headers.get(HEADER);
      if (inHeader) trail.hidden.push(inHeader);
      const key = await keyBeside(steps, request, credentials, trail);
      if (key instanceof Refusal) return key;
      const text = readKey(inHeader, credentials, key);
      if (text instanceof Refusal) return text;

      const live = await verify(text, () => steps.addressOf(request));
      if (live instanceof Refusal) return live;
      const { appKey, claims } = live;
      const lacking = scopes.filter((scope) => !appKey.scopes.includes(scope));
      if (lacking.length > 0) {
        return new Refusal("missing_scope", {
          message: `The app key ${appKey.id} lacks ${lacking.join(", ")}.`,
        });
      }

      const minted = await tokenFor(live);
      const presented: Record<string, string> = inHeader
        ? { [HEADER]: text }
        : { authorization: `Bearer ${text}` };
      return {
        caller: {
          role: claims.role,
          key: key?.description ?? null,
          user: null,
          appKey,
        },
        key,
        claims,
        as: minted instanceof Refusal ? minted : { minted, presented },
      };
    },
  };
}

/**
 * Clients repeat the project's key as Bearer, and a local one can have any
 * shape.
 */
function bearerKey({ token, isBearer, apikey }: Credentials): string | null {
  return token && isBearer && token !== apikey && hasKeyShape(token)
    ? token
    : null;
}

/**
 * None of the project's keys is needed, but a wrong or dead one is refused as
 * anywhere.
 */
async function keyBeside(
  steps: Steps,
  request: Request,
  credentials: Credentials,
  trail: Trail,
): Promise<RuledKey | Refusal | null> {
  const key = steps.findKey(request, credentials);
  if (!key || key instanceof Refusal) return key;
  trail.key = key.label;
  return await steps.checkLive(key, credentials.arrivedAt) ?? key;
}

/** The one well-formed app key that the request presents. */
function readKey(
  inHeader: string | null,
  credentials: Credentials,
  key: RuledKey | null,
): string | Refusal {
  const asBearer = bearerKey(credentials);
  if (inHeader && asBearer && inHeader !== asBearer) {
    return new AppKeyRefusal("conflicting_keys", "Two app keys came.");
  }
  const text = inHeader || asBearer;
  if (!text) {
    const { token, apikey } = credentials;
    const isAttempt = token && token !== apikey && !token.includes(".");
    return new AppKeyRefusal(isAttempt ? "invalid_api_key" : "missing_api_key");
  }
  if (key?.kind === "secret") {
    return new AppKeyRefusal("conflicting_keys", "It came with a secret key.");
  }
  if (!isWellFormed(text)) {
    return new AppKeyRefusal("invalid_api_key", "The app key is malformed.");
  }
  // Unlike a user's token it lasts, and URLs end up in logs.
  return credentials.inUrl.includes(text)
    ? new Refusal("secret_key_in_url", { message: "It was an app key." })
    : text;
}
