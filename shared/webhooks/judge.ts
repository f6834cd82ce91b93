import { misconfigured, Refusal } from "../http/refusals.ts";
import { exposedKey, isForKeyRules, type Judge } from "../optional_rules.ts";
import { clean } from "../setup/variables.ts";
import type { Admission, Steps } from "../steps.ts";
import { verifyBody, withBody } from "./body.ts";
import {
  type BodyCheck,
  checkByVerifier,
  checkSecret,
  checkSignature,
  nameOf,
} from "./checks.ts";
import { answerHandshake } from "./handshake.ts";
import { cleanSecret, keysIn } from "./secrets.ts";
import { placeOf, placesOf, type Sender, signs } from "./senders.ts";
import { invalidSignature } from "./signature.ts";
import { signedUrlReader } from "./signed_url.ts";
import type { WebhookOptions } from "./types.ts";

type Scheme = Sender["schemes"][number];

/**
 * Puts a webhook rule to work in one function, or says why no delivery could
 * verify.
 */
export function startJudge(
  sender: Sender,
  pasted: readonly unknown[],
  options: WebhookOptions,
  steps: Steps,
  hide: (secret: string) => void,
): Judge | Refusal {
  const { maxBytes = 5 * 1024 * 1024, toleranceSeconds = 300 } = options;
  const places = placesOf(sender);
  const secrets = pasted.map(cleanSecret).filter(Boolean);
  const verifyToken = cleanSecret(options.verifyToken);
  for (const secret of [...secrets, verifyToken]) hide(secret);
  const keys = readKeys(sender, secrets, steps);
  if (keys instanceof Refusal) return keys;
  const readUrls = signs(sender, "{url}")
    ? signedUrlReader(clean(options.url), steps.environment)
    : undefined;
  if (readUrls instanceof Refusal) return readUrls;

  /** The schemes that the headers leave possible, or the first refusal. */
  const checkHeaders = async (
    request: Request,
    hidden: string[],
  ): Promise<Map<Scheme, BodyCheck> | Refusal> => {
    const possible = new Map<Scheme, BodyCheck>();
    let refusal: Refusal | undefined;
    // A sender may sign in two ways at once, and the function may have the
    // secret of only one.
    for (const [scheme, own] of keys) {
      const value = valueIn(request, placeOf(scheme));
      if (!value) continue;
      // With its body, a signature is as good as the secret for a replay.
      hidden.push(value);
      const next = "verify" in scheme
        ? checkByVerifier(scheme, request, hidden)
        : "fixed" in scheme
        ? checkSecret(scheme, own, value)
        : await checkSignature(
          scheme,
          own,
          request,
          toleranceSeconds,
          readUrls,
        );
      if (next instanceof Refusal) refusal ??= next;
      else possible.set(scheme, next);
    }
    return possible.size > 0
      ? possible
      : refusal ?? invalidSignature(`The ${nameOf(places[0])} is missing.`);
  };

  return {
    answer: (request) =>
      "verifyToken" in options
        ? answerHandshake(request, verifyToken)
        : undefined,

    recognises: (request, credentials) =>
      places.some((place) =>
        valueIn(request, place) !== null &&
        !(place === "authorization" &&
          isForKeyRules(steps, request, credentials))
      ),

    async judge(request, credentials, trail) {
      // The log finds a secret word by word, which misses a phrase of short
      // ones.
      trail.hidden.push(...secrets);
      const possible = exposedKey(steps, request, credentials) ??
        await checkHeaders(request, trail.hidden);
      if (possible instanceof Refusal) return possible;
      return verifyBody(request, maxBytes, async (body) => {
        const refusals: Refusal[] = [];
        for (const [scheme, check] of possible) {
          const refusal = await check(body);
          if (!refusal) return admit(sender.name, scheme, request, body);
          refusals.push(refusal);
        }
        return refusals[0];
      });
    },
  };
}

/** Each scheme's keys. A secret is in order if any one scheme can use it. */
function readKeys(
  { name, schemes }: Sender,
  secrets: readonly string[],
  steps: Steps,
): Map<Scheme, Uint8Array[]> | Refusal {
  const keys = new Map<Scheme, Uint8Array[]>();
  const usable = new Set<string>();
  for (const scheme of schemes) {
    if ("verify" in scheme) return new Map([[scheme, []]]);
    keys.set(
      scheme,
      secrets.flatMap((secret) => {
        const found = keysIn(secret, scheme);
        if (!found.includes(null)) usable.add(secret);
        return found.filter((key) => key !== null);
      }),
    );
  }
  const isMalformed = secrets.some((secret) => !usable.has(secret));
  const message = isMalformed
    ? `A secret of the ${name} webhook is not encoded as its sender's are.`
    : `The secret of the ${name} webhook is unset or empty.`;
  if ([...keys.values()].flat().length === 0) return misconfigured(message);
  if (isMalformed) {
    steps.log({ level: "warn", event: "entry_ignored", message });
  }
  return keys;
}

/** A parameter that is repeated is joined, as a header is, so it is no secret. */
function valueIn({ url, headers }: Request, place: string): string | null {
  if (!place.startsWith("?")) return headers.get(place);
  const values = new URL(url).searchParams.getAll(place.slice(1));
  return values.length > 0 ? values.join(", ") : null;
}

function admit(
  name: string,
  { idHeader }: Scheme,
  request: Request,
  body: Uint8Array,
): Admission {
  const id = idHeader && request.headers.get(idHeader) || null;
  const webhook = { scheme: name, id };
  return {
    caller: { role: "anon", key: null, user: null, webhook },
    key: null,
    request: withBody(request, body),
  };
}
