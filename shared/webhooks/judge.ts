import { misconfigured, Refusal } from "../http/refusals.ts";
import { exposedKey, isForKeyRules, type Judge } from "../optional_rules.ts";
import type { Steps } from "../steps.ts";
import { readBody } from "./body.ts";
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

/** Puts a webhook rule to work in one function, or says why no delivery could verify. */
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

  /** A dashboard often has `Bearer` before the secret that the function has alone. */
  function holdsSecret(header: string, headers: Headers): boolean {
    const value = headers.get(header) ?? "";
    const bare = isAuthorization(header)
      ? value.replace(/^bearer +/i, "")
      : value;
    return keys.some((key) => isSecret(value, key) || isSecret(bare, key));
  }

  /** The body, if the request is the sender's. */
  async function verify(
    scheme: WebhookScheme,
    request: Request,
  ): Promise<Uint8Array | Refusal> {
    if ("fixed" in scheme) {
      return holdsSecret(scheme.header, request.headers)
        ? readBody(request, maxBytes)
        : invalidSignature(`The secret in ${scheme.header} is wrong.`);
    }
    const signed = readSigned(scheme, request.headers);
    if (signed instanceof Refusal) return signed;
    const body = await readBody(request, maxBytes);
    if (body instanceof Refusal) return body;
    // The time comes last, so that the log blames a clock only for the real sender.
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
      const scheme = schemes.find(({ header }) => headers.get(header));
      if (!scheme) {
        return invalidSignature(`The header ${schemes[0].header} is missing.`);
      }
      // With its body, a signature is as good as the secret for a replay.
      trail.hidden.push(headers.get(scheme.header) ?? "");
      const body = await verify(scheme, request);
      if (body instanceof Refusal) return body;
      const id = scheme.idHeader && headers.get(scheme.idHeader) || null;
      return {
        caller: {
          role: "anon",
          key: null,
          user: null,
          webhook: { scheme: name, id },
        },
        key: null,
        request: request.body
          ? new Request(request, { body: body as BodyInit })
          : request,
      };
    },
  };
}

function isAuthorization(header: string): boolean {
  return header.toLowerCase() === "authorization";
}
