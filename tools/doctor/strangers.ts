import { newKey } from "../lib/keys.ts";
import { sign, userClaims } from "../local/gateway/keys.ts";

/** The kinds of caller who must not get in. */
export const STRANGERS = ["no key", "wrong key", "forged JWT"] as const;

/** Headers that one kind of caller might send. */
export type Attempts = Record<string, string>[];

/** A key in both headers, as older clients send it, or a key and a token. */
export function keyAndBearer(
  apikey: string,
  token: string = apikey,
): Record<string, string> {
  return { apikey, authorization: `Bearer ${token}` };
}

/**
 * Credentials that no project accepts. They look right, to catch code that
 * checks only the look.
 */
export async function strangers(projectUrl: string): Promise<
  Record<typeof STRANGERS[number], Attempts>
> {
  const forge = (claims: object): Promise<string> =>
    sign({ ...claims }, crypto.randomUUID());
  const legacy = await forge({
    iss: "supabase",
    role: "service_role",
    exp: userClaims().exp,
  });
  return {
    "no key": [{}],
    "wrong key": [
      keyAndBearer(newKey("publishable")),
      keyAndBearer(newKey("secret")),
    ],
    "forged JWT": [
      keyAndBearer(legacy),
      keyAndBearer(
        await forge({ role: "anon" }),
        await forge(userClaims(undefined, projectUrl)),
      ),
      // Code for another provider's tokens may turn the project's own away, and trust the rest.
      keyAndBearer(await forge({ role: "anon" }), await forge(userClaims())),
    ],
  };
}
