// Stands in for djwt, on jose.
import * as jose from "npm:jose@6.3.1";

interface Options {
  audience?: string | string[];
  expLeeway?: number;
  predicates?: ((payload: jose.JWTPayload) => boolean)[];
}

export function create(
  header: jose.JWTHeaderParameters,
  payload: jose.JWTPayload,
  key: CryptoKey | string,
): Promise<string> {
  return new jose.SignJWT(payload).setProtectedHeader(header).sign(keyOf(key));
}

export async function verify(
  token: string,
  key: CryptoKey | string,
  { audience, expLeeway = 1, predicates = [] }: Options = {},
): Promise<jose.JWTPayload> {
  const { payload } = await jose.jwtVerify(token, keyOf(key), {
    audience,
    clockTolerance: expLeeway,
  });
  if (predicates.every((holds) => holds(payload))) return payload;
  throw new Error("The payload does not satisfy all predicates.");
}

export function decode(token: string): [object, object, Uint8Array] {
  return [
    jose.decodeProtectedHeader(token),
    jose.decodeJwt(token),
    jose.base64url.decode(token.split(".")[2]),
  ];
}

/** A date, or a number of seconds from now, as seconds since 1970. */
export function getNumericDate(when: Date | number): number {
  return Math.round(
    when instanceof Date ? when.getTime() / 1000 : Date.now() / 1000 + when,
  );
}

/** Early versions took the secret as text. */
function keyOf(key: CryptoKey | string): CryptoKey | Uint8Array {
  return typeof key === "string" ? new TextEncoder().encode(key) : key;
}
