import {
  createLocalJWKSet,
  createRemoteJWKSet,
  customFetch,
  errors,
  type JSONWebKeySet,
  type JWTVerifyGetKey,
} from "../lib/deps.ts";
import { unavailable } from "../http/refusals.ts";
import { getJson, withBreaker } from "../lib/upstream.ts";

/**
 * The keys at a URL. jose keeps them for 10 minutes and refetches for an unknown `kid` at most once
 * in 30 s. Its cooldown starts only after a success, so the breaker covers the failures.
 */
export function fetchedKeys(url: string): JWTVerifyGetKey {
  const keys = createRemoteJWKSet(new URL(url), {
    [customFetch]: withBreaker(async () => {
      const { status, body } = await getJson(url);
      if (status !== 200) throw new Error(`status ${status}`);
      // Throws on a wrong body, which the breaker must count too.
      createLocalJWKSet(body as unknown as JSONWebKeySet);
      return Response.json(body);
    }),
  });
  return (header, token) =>
    keys(header, token).catch((error) => {
      const isTokensFault = error instanceof errors.JWKSNoMatchingKey ||
        error instanceof errors.JWKSMultipleMatchingKeys;
      throw isTokensFault
        ? error
        : unavailable(`The JWKS at ${url} is unusable: ${error}`);
    });
}
