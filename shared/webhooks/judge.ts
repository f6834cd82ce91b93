import { misconfigured, Refusal } from "../http/refusals.ts";
import { exposedKey, isForKeyRules, type Judge } from "../optional_rules.ts";
import type { Admission, Steps } from "../steps.ts";
import { readBody, withBody } from "./body.ts";
import { answerHandshake } from "./handshake.ts";
import { cleanSecret, keysOf } from "./secrets.ts";
import type { Sender } from "./senders.ts";
import {
  checkTime,
  invalidSignature,
  isSecret,
  isSignedBy,
  readSigned,
} from "./signature.ts";
import type { WebhookOptions, WebhookScheme } from "./types.ts";

/**
 * Puts a webhook rule to work in one function, or says why no delivery could
 * verify.
 */
export function startJudge(
  { name, schemes }: Sender,
  pasted: readonly unknown[],
  options: WebhookOptions,
  steps: Steps,
  hide: (secret: string) => void,
): Judge | Refusal {
  const { maxBytes = 5 * 1024 * 1024, toleranceSeconds = 300 } = options;
  const secrets = pasted.map(cleanSecret).filter(Boolean);
  const verifyToken = cleanSecret(options.verifyToken);
  for (const secret of [...secrets, verifyToken]) hide(secret);

  const parsed = keysOf(schemes[0], secrets);
  const keys = parsed.filter((key) => key !== null);
  const message = parsed.length === 0
    ? `The secret of the ${name} webhook is unset or empty.`
    : `A secret of the ${name} webhook is not encoded as its sender's are.`;
  if (keys.length === 0) return misconfigured(message);
  if (keys.length < parsed.length) {
    steps.log({ level: "warn", event: "entry_ignored", message });
  }

  /**
   * A dashboard often has `Bearer` before the secret that the function has
   * alone.
   */
  function holdsSecret(header: string, headers: Headers): boolean {
    const value = headers.get(header) ?? "";
    const bare = isAuthorization(header)
      ? value.replace(/^bearer +/i, "")
      : value;
    return keys.some((key) => isSecret(value, key) || isSecret(bare, key));
  }

  /**
   * The body, if the request is the sender's. It is read only once the headers
   * are in order.
   */
  async function verify(
    scheme: WebhookScheme,
    headers: Headers,
    read: () => Promise<Uint8Array | Refusal>,
  ): Promise<Uint8Array | Refusal> {
    if ("fixed" in scheme) {
      return holdsSecret(scheme.header, headers)
        ? read()
        : invalidSignature(`The secret in ${scheme.header} is wrong.`);
    }
    const signed = readSigned(scheme, headers);
    if (signed instanceof Refusal) return signed;
    const body = await read();
    if (body instanceof Refusal) return body;
    // The time comes last, so that the log blames a clock only for the real
    // sender.
    return isSignedBy(keys, scheme, signed, body)
      ? checkTime(scheme, signed, toleranceSeconds) ?? body
      : invalidSignature("The signature is wrong for this body and secret.");
  }

  return {
    answer: (request) =>
      "verifyToken" in options
        ? answerHandshake(request, verifyToken)
        : undefined,

    recognises: (request, credentials) =>
      schemes.some(({ header }) =>
        request.headers.has(header) &&
        !(isAuthorization(header) && isForKeyRules(steps, request, credentials))
      ),

    async judge(request, credentials, trail) {
      const exposed = exposedKey(steps, request, credentials);
      if (exposed) return exposed;
      const { headers } = request;
      const sent = schemes.filter(({ header }) => headers.get(header));
      // With its body, a signature is as good as the secret for a replay.
      trail.hidden.push(...sent.map(({ header }) => headers.get(header) ?? ""));
      // The log finds a secret word by word, which misses a phrase of short
      // ones.
      trail.hidden.push(...secrets);
      let reading: Promise<Uint8Array | Refusal> | undefined;
      const read = () => reading ??= readBody(request, maxBytes);
      let refusal: Refusal | undefined;
      // A sender may sign in two ways at once, and the function may have the
      // secret of only one.
      for (const scheme of sent) {
        const body = await verify(scheme, headers, read);
        if (body instanceof Refusal) refusal ??= body;
        else return admit(name, scheme, request, body);
      }
      return refusal ??
        invalidSignature(`The header ${schemes[0].header} is missing.`);
    },
  };
}

function admit(
  name: string,
  { idHeader }: WebhookScheme,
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

function isAuthorization(header: string): boolean {
  return header.toLowerCase() === "authorization";
}
