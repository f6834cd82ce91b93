import { type JWK, type JWTPayload, loadSigner } from "./deps.ts";

/** An HS256 secret, or a private JWK that has an `alg`. */
export type Signer = Uint8Array | JWK;

/** A short-lived JWT that is signed anew once a fifth of its life is over. */
export class MintedToken {
  readonly #claims: JWTPayload;
  readonly #signer: Signer;
  readonly #seconds: number;
  #latest?: string;
  #renewAt = 0;

  constructor(claims: JWTPayload, signer: Signer, seconds: number) {
    this.#claims = claims;
    this.#signer = signer;
    this.#seconds = seconds;
  }

  /** What `fresh` last gave, for code that cannot wait. */
  latest(): string | undefined {
    return this.#latest;
  }

  async fresh(): Promise<string> {
    const now = Date.now();
    if (this.#latest && now < this.#renewAt) return this.#latest;
    const { SignJWT } = await loadSigner();
    const signer = this.#signer;
    const header = signer instanceof Uint8Array
      ? { alg: "HS256" }
      : { alg: String(signer.alg), kid: signer.kid };
    const iat = Math.floor(now / 1000);
    this.#latest = await new SignJWT({
      ...this.#claims,
      iat,
      exp: iat + this.#seconds,
    })
      .setProtectedHeader({ ...header, typ: "JWT" })
      .sign(signer);
    this.#renewAt = now + this.#seconds * 200;
    return this.#latest;
  }
}
