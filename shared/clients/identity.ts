import type { Revocation } from "../keys/revocation.ts";
import type { MintedToken } from "../lib/minted_token.ts";
import type { Key } from "../setup/configured_keys.ts";
import type { ClientOptions, User } from "../types.ts";

/** The project that every call goes to. */
export interface Project {
  readonly url: string;
  readonly revocation: Revocation;
}

/**
 * Whom a client acts as. With neither `session` nor `minted`, that is its key's
 * role.
 */
export interface Identity {
  /** The caller's own key, or the one that the module picked. */
  readonly key: Key;
  /**
   * For a key that the module picked: all that it may pick from, best first.
   */
  readonly choices?: readonly Key[];
  /** A verified user, and the token that they sent. */
  readonly session?: { readonly user: User; readonly token: string };
  /** A token that stands for a credential which the project does not know. */
  readonly minted?: MintedToken;
  /** That credential, as another function wants it. */
  readonly presented?: Readonly<Record<string, string>>;
}

/** Builds one request's client. Each entry point hands the core its own. */
export type ClientFactory = (
  project: Project,
  identity: Identity,
  options: ClientOptions,
) => object;

/** An identity on the first live key of `choices`, if there is one. */
export function pickKey(
  { revocation }: Project,
  choices: readonly Key[],
): Identity | undefined {
  const key = revocation.firstLive(choices);
  return key && { key, choices };
}

/** The token that is minted for this identity's calls, if it needs one. */
export function mintedFor(
  { session, minted, key }: Identity,
): MintedToken | undefined {
  return session ? undefined : minted ?? key.translation?.token;
}
