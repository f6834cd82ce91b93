import {
  createRemoteJWKSet,
  errors,
  type JWTPayload,
  jwtVerify,
} from "npm:jose@6.3.1";

/** What jose throws when it cannot get the keys, which is no verdict. */
const OUTAGES = ["ERR_JOSE_GENERIC", "ERR_JWKS_TIMEOUT", "ERR_JWKS_INVALID"];

/** A token's claims, or null if it is not valid. It throws in an outage. */
export type TokenReader = (
  token: string,
  expected: { issuer: string | string[]; audience: string },
) => Promise<JWTPayload | null>;

/**
 * Google signs for all of its customers with the same keys, so a signature
 * means nothing without the issuer and the audience.
 */
export function googleTokenReader(keysUrl: string): TokenReader {
  const keys = createRemoteJWKSet(new URL(keysUrl));
  return async (token, expected) => {
    try {
      const { payload } = await jwtVerify(token, keys, {
        ...expected,
        algorithms: ["RS256"],
        requiredClaims: ["exp"],
      });
      return payload;
    } catch (error) {
      if (error instanceof errors.JOSEError && !OUTAGES.includes(error.code)) {
        return null;
      }
      throw error;
    }
  };
}
