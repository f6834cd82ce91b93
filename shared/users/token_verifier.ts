import type { Identity, Project } from "../clients/identity.ts";
import { FailureMeter } from "../http/failure_meter.ts";
import { Refusal, unavailable } from "../http/refusals.ts";
import { within } from "../lib/waiting.ts";
import type { Environment } from "../setup/environment.ts";
import type { UserOptions } from "../types.ts";
import { createAuthCheck } from "./auth_server.ts";
import { createSignatureCheck } from "./signature.ts";
import type { Token } from "./token_claims.ts";
import { type Verdict, Verdicts } from "./verdicts.ts";
import { errors } from "./deps.ts";

/** The request on whose behalf a token is verified. */
export interface Asker {
  /** The key that Auth is asked with, or why there is none. */
  readonly via: Identity | Refusal;
  readonly address: () => string | undefined;
  readonly arrivedAt: number;
}

/** Verifies users' tokens and remembers the verdicts. */
export interface TokenVerifier {
  recall(digest: string): Verdict | undefined;
  verify(token: Token, asker: Asker): Promise<Verdict>;
}

/** All of a request's waits for keys and Auth end inside 5 s. */
const DEADLINE_MS = 4_900;
const LATE = unavailable("The token could not be verified within 5 s.");

/** Builds one function's verifier. */
export function createTokenVerifier(
  project: Project,
  environment: Environment,
  options: UserOptions = {},
): TokenVerifier {
  const { checkSession } = options;
  const checkSignature = createSignatureCheck(environment, options);
  const askAuth = createAuthCheck(project);
  const forgeries = new FailureMeter({
    failures: ["invalid_token", "expired_token"],
    tooMany: "This address has sent too many forged tokens.",
    deadlineMs: DEADLINE_MS,
    late: LATE,
  });
  const verdicts = new Verdicts();
  const underWay = new Map<string, Promise<Verdict>>();

  async function judge(token: Token, asker: Asker): Promise<Verdict> {
    const { via, address, arrivedAt } = asker;
    const startedAt = Date.now();
    const checking = checkSignature(token).catch(toRefusal);
    const timeLeft = arrivedAt + DEADLINE_MS - startedAt;
    const checked = await within(checking, timeLeft, LATE);
    if (checked instanceof Refusal) return checked;
    const { user, signed } = checked;
    let verdict: Verdict = user;
    if (checkSession || !signed) {
      if (via instanceof Refusal) return via;
      // A token that may be forged counts against its sender's address.
      const source = signed ? undefined : address();
      const ask = () => askAuth(token.text, user, via);
      verdict = await forgeries.run(source, arrivedAt, ask) ?? user;
    }
    if (!checkSession) verdicts.keep(token, verdict, startedAt);
    return verdict;
  }

  return {
    recall: (digest) => verdicts.recall(digest),
    verify(token, asker) {
      // A call to Auth that began before a sign-out must not vouch for a
      // request after it.
      if (checkSession) return judge(token, asker);
      const { via } = asker;
      const id = token.digest +
        (via instanceof Refusal || via.choices ? "" : via.key.fingerprint);
      const verdict = underWay.get(id) ??
        judge(token, asker).finally(() => underWay.delete(id));
      underWay.set(id, verdict);
      return verdict;
    },
  };
}

function toRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  return new Refusal(
    error instanceof errors.JWTExpired ? "expired_token" : "invalid_token",
  );
}
