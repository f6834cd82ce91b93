import type { Credentials } from "../http/credentials.ts";
import { Refusal } from "../http/refusals.ts";
import { sha256 } from "../lib/values.ts";
import type { Keyring, RuledKey } from "./keyring.ts";

/**
 * Refuses a secret key that has been where others can read it. That comes
 * before whatever else is wrong with the request, since the key must be
 * replaced either way.
 */
export function checkExposure(
  request: Request,
  { tokenDigest, inUrl }: Credentials,
  key: RuledKey | undefined,
  keyring: Keyring,
): Refusal | undefined {
  const sent = key?.kind === "secret" ? key : keyring.get(tokenDigest);
  if (sent?.kind === "secret" && isBrowser(request.headers)) {
    return new Refusal("secret_key_in_browser", { key: sent.label });
  }
  for (const text of inUrl) {
    const exposed = keyring.get(sha256(text));
    if (exposed?.kind === "secret") {
      return new Refusal("secret_key_in_url", { key: exposed.label });
    }
  }
}

/**
 * PowerShell and Apps Script also say `Mozilla/`, but name no rendering engine.
 */
function isBrowser(headers: Headers): boolean {
  const agent = headers.get("user-agent") ?? "";
  return headers.get("sec-fetch-site") !== null ||
    agent.includes("Mozilla/") && /AppleWebKit|Gecko|Trident/.test(agent);
}
