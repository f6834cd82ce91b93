import type { Refusal } from "../http/refusals.ts";
import { invalidSignature, isSecret } from "./signature.ts";

/**
 * Answers the GET with which Meta tries an endpoint. Undefined for any other
 * request.
 */
export function answerHandshake(
  { method, url }: Request,
  verifyToken: string,
): Response | Refusal | undefined {
  if (method !== "GET") return undefined;
  const query = new URL(url).searchParams;
  const token = query.get("hub.verify_token");
  const challenge = query.get("hub.challenge");
  const mode = query.get("hub.mode") ?? "subscribe";
  if (token === null || challenge === null || mode !== "subscribe") {
    return undefined;
  }
  if (!verifyToken) {
    return invalidSignature("Meta's handshake came, but verifyToken is unset.");
  }
  if (!isSecret(token, verifyToken)) {
    return invalidSignature("The handshake's hub.verify_token is wrong.");
  }
  // The challenge is the caller's text, which no browser may take for a page.
  return new Response(challenge, {
    headers: {
      "content-type": "text/plain; charset=utf-8",
      "x-content-type-options": "nosniff",
      "cache-control": "no-store",
    },
  });
}
